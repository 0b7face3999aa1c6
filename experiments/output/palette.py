"""The colours of the allocators, for figures and for the report."""

# Okabe and Ito's. Markers and dashes differ too, so the figures survive greyscale.
COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]


def colour(series: int) -> str:
    return COLOURS[series % len(COLOURS)]
