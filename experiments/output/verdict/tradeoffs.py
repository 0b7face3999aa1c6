"""Sentences on trade-offs: the UEs that a scheduler neglects, and the groups that the goal ignores."""

import math
from collections.abc import Iterator

from experiments.campaign.neglect import DELAY, DELIVERED, ON_TIME, SERVED, THROUGHPUT, Neglect, neglected
from experiments.campaign.stored import StoredCase, describe_candidate
from experiments.output.quantities import OWN_UNIT, gain, in_a_sentence
from experiments.output.tables import heading_of
from experiments.output.verdict.standings import Standings
from experiments.output.verdict.wording import (
    gain_text,
    metric_text,
    percent,
    rival_name,
    rounded,
    share_text,
)
from experiments.ranking import NOTABLE_SHARE

MOST_GROUPS = 3
_WHAT_THEY_HAVE = {
    ON_TIME: "{} of their packets are delivered in time",
    DELIVERED: "{} of their packets are delivered",
    THROUGHPUT: "their throughput is {}",
    SERVED: "{} of them get any data",
    DELAY: "their packet delay is {}",
}


def _service_text(measure: str, value: float) -> str:
    unit = {THROUGHPUT: "Mb/s", DELAY: "ms"}.get(measure)
    return f"{rounded(value)} {unit}" if unit else percent(value)


def neglect_sentences(leader: StoredCase, rival: StoredCase) -> Iterator[str]:
    """Whom `leader` neglects against `rival`, with what those UEs get from each."""
    by_group: dict[str | None, Neglect] = {}
    for found in neglected(leader.service, rival.service):
        by_group.setdefault(found.group, found)
    in_groups = [found for group, found in by_group.items() if group is not None]
    for found in sorted(in_groups or by_group.values(), key=lambda found: found.ratio)[:MOST_GROUPS]:
        whom = f"the UEs of {found.group}" if found.group else f"the {leader.users.noun}s"
        if found.share.mean < 1:
            whom = f"{share_text(found.share)} of {whom}"
        own, theirs = (_service_text(found.measure, value) for value in (found.own, found.rival))
        yield (
            f"With {rival_name(leader)}, {whom} are far worse off: "
            f"{_WHAT_THEY_HAVE[found.measure].format(own)}, against {theirs} with {rival_name(rival)}."
        )


def passed_over_in_tuning(standings: Standings) -> Iterator[str]:
    """The candidate that led in training, if an objection kept it from being chosen."""
    for case in dict.fromkeys([*standings.subjects, standings.rival]):
        if case and case.tuning and (leader := case.tuning.passed_over):
            candidate = describe_candidate(leader.allocator, leader.parameters)
            label = in_a_sentence(heading_of(standings.campaign, leader.metric)).removesuffix(" (%)")
            own, first = (metric_text(leader.metric, value) for value in (leader.value, leader.first_value))
            yield (
                f"The tuning of {rival_name(case)} passed over a candidate ({candidate}) because it "
                f"{leader.objection}. It led a training round in {label}, with {own} against {first}."
            )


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
            text += f" ({gain_text(gain(group, theirs, metric), OWN_UNIT)})"
        yield f"{text}."
