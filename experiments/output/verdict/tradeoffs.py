"""Sentences on what a scheduler costs the UEs that the goal does not look at."""

import math
from collections.abc import Iterator

from experiments.campaign.stored import StoredCase
from experiments.output.quantities import OWN_UNIT
from experiments.output.verdict.wording import rival_name, rounded, signed_text
from experiments.ranking import NOTABLE_SHARE

MOST_GROUPS = 3


def what_they_get(case: StoredCase, rival: StoredCase | None, groups: list[int]) -> Iterator[str]:
    """A sentence for each of these groups, by the metric that suits its traffic."""
    for number in groups[:MOST_GROUPS]:
        group = case.groups[number]
        choices = {
            "perceived_throughput_mbps": "a perceived throughput of {} Mb/s",
            "mean_delay_ms": "a delay of {} ms",
            "throughput_mbps": "{} Mb/s in a cell",
        }
        metric = next((name for name in choices if not math.isnan(group.mean(name))), None)
        if metric is None:
            yield f"Add throughput_mbps to `metrics` to see what {group.name} gets."
            continue
        text = f"With {case.name}, {group.name} gets {choices[metric].format(rounded(group.mean(metric)))}"
        if metric != "throughput_mbps" and group.mean("undelivered_rate") >= NOTABLE_SHARE:
            text += f" ({group.mean('undelivered_rate'):.0%} undelivered)"
        if rival and rival is not case and not math.isnan(rival.groups[number].mean(metric)):
            theirs = rival.groups[number]
            text += f", against {rounded(theirs.mean(metric))} with {rival_name(rival)}"
            text += f" ({signed_text(group.minus(theirs, metric), OWN_UNIT)})"
        yield f"{text}."
