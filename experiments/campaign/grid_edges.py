"""How the values of a tuned parameter go on beyond the least or the largest that was tried."""

import math
from collections.abc import Sequence

MOST_FACTOR = 4.0
"""The largest ratio of one step. A coarse grid, such as 100 and 2000, would leap over the best value."""


def next_values(tried: Sequence[float], edge: float, is_first_step: bool) -> list[float]:
    """The choices for the next value beyond `edge`, in order. The first that the parameter allows is tried.

    The last step is repeated: as a ratio, or as a difference where it touches or crosses 0. Half a step comes
    next, for a parameter whose limit is near. Ratios never reach 0, so on the way there the second step is to 0.

    Args:
        tried: at least two different numbers.
        edge: the least or the largest of them.
        is_first_step: whether `edge` belongs to the grid that the race began with.

    Examples:
        >>> next_values([0.5, 1.0, 2.0], 2.0, True), next_values([0.25, 0.5, 1.0], 0.25, False)
        ([4.0, 2.83], [0.0, 0.125, 0.177])
    """
    inner = min((value for value in tried if value != edge), key=lambda value: abs(value - edge))
    if not (math.isfinite(edge) and math.isfinite(inner)):
        return []
    if edge * inner > 0:
        factor = min(max(edge / inner, 1 / MOST_FACTOR), MOST_FACTOR)
        choices = [0.0] * (factor < 1 and not is_first_step) + [edge * factor, edge * math.sqrt(factor)]
    else:
        choices = [edge + (edge - inner), edge + (edge - inner) / 2]
    are_whole = all(isinstance(value, int) for value in tried)
    rounded = [round(value) if are_whole else float(f"{value:.3g}") for value in choices]
    return [value for value in rounded if (value - edge) * (edge - inner) > 0]
