"""How the verdict writes its numbers and names."""

import math

from experiments.campaign.statistics import Interval
from experiments.campaign.stored import Measured, StoredCase
from experiments.output.layout import with_interval
from experiments.output.quantities import OWN_UNIT, POINTS, SHARES

OUTCOMES = {1: "better", -1: "worse", 0: "no clear difference"}


def _short(mean: float, half_width: float) -> tuple[str, str]:
    """`12.1` and ` ± 0.8`: one decimal, or two if either would else read as 0."""
    decimals = 2 if 1e-9 < half_width < 0.05 or 0 < abs(mean) < 0.1 else 1
    return f"{mean:z.{decimals}f}", f" ± {half_width:.{decimals}f}" if half_width > 1e-9 else ""


def rounded(value: float) -> str:
    """A number to three digits, without an exponent below a million."""
    return f"{float(f'{value:.3g}'):g}"


def percent(share: float) -> str:
    """A share in percent, such as `12.1%`."""
    return _short(100 * share, 0)[0] + "%"


def share_text(share: Interval) -> str:
    """A share with its interval, such as `12.1% ± 0.8`."""
    return "%".join(_short(100 * share.mean, 100 * (share.ci_high - share.mean)))


def metric_text(metric: str, value: float) -> str:
    """One value of a metric, without an interval."""
    return percent(value) if metric in SHARES else rounded(value)


def value_text(users: Measured, metric: str) -> str:
    """A metric's mean and interval: `12.1% ± 0.8` for a share, and else as in the tables."""
    if math.isnan(users.mean(metric)):
        return "n/a"
    found = users.intervals[metric]
    return share_text(found) if metric in SHARES else with_interval(float(found.mean), float(found.ci_high))


def _is_symmetric(gain: Interval) -> bool:
    """Whether `mean ± half-width` says the same as the interval's ends, to within a tenth of the width."""
    half_width = (gain.ci_high - gain.ci_low) / 2
    if not half_width > 1e-9:
        return True
    as_written = Interval(gain.mean, gain.mean - half_width, gain.mean + half_width, gain.runs)
    is_near = math.isfinite(half_width) and abs(as_written.ci_low - gain.ci_low) <= 0.2 * half_width
    return bool(is_near and as_written.sign() == gain.sign() and min(gain.ci_low, -100) <= as_written.ci_low)


def gain_text(gain: Interval, unit: str, *, signed: bool = True) -> str:
    """A gain as text, such as `-2.1% ± 0.4`, `+2.1 ± 0.4 points` or `-96.0% (-99.1 to -80.2)`.

    Unless it is `signed`, it is the gain's size alone.
    """
    if math.isnan(gain.mean):
        return ""
    if gain.mean == 0 and not gain.ci_high > 0:
        return "0"
    sign = "" if not signed else "-" if gain.mean < 0 else "+"
    size, half_width = abs(float(gain.mean)), float(gain.ci_high - gain.ci_low) / 2
    if unit == OWN_UNIT:
        return sign + with_interval(size, size + half_width).removesuffix(" (all runs)")
    number, spread = _short(size, half_width)
    if not _is_symmetric(gain):
        low, high = (gain.ci_low, gain.ci_high) if signed or gain.mean > 0 else (-gain.ci_high, -gain.ci_low)
        style = "+z.1f" if signed else "z.1f"
        spread = f" ({low:{style}} to {high:{style}})"
    return f"{sign}{number}{spread} points" if unit == POINTS else f"{sign}{number}%{spread}"


def rival_name(rival: StoredCase) -> str:
    """A case's name in a sentence."""
    return "the strongest baseline" if rival.is_strongest else rival.name


def full_name(case: StoredCase) -> str:
    """A case's name in a sentence, with what tuning chose for it."""
    if not case.tuning or not case.tuning.choice():
        return case.name
    return f"{rival_name(case)} ({case.tuning.choice()})"
