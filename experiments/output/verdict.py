"""The short answer: a ranking at one point of the sweep, and how each allocator differs from the baseline there."""

import textwrap
from typing import NamedTuple

import numpy as np

from experiments.campaign.stored import StoredCampaign, StoredCase
from experiments.naming import listing
from experiments.output.escaping import for_terminal
from experiments.output.layout import TextTable, with_interval
from experiments.output.palette import colour
from experiments.output.tables import Line, cell_text, metrics_of
from experiments.ranking import contenders, leaders, objection, ranked

MOST_ROWS = 20
# What the comparison with the baseline names, and how. Other metrics say much the same as one of these.
SHORT_NAMES = {
    "throughput_mbps": "throughput",
    "goodput_mbps": "goodput",
    "edge_throughput_mbps": "edge throughput",
    "jain_index": "fairness",
    "mean_delay_ms": "delay",
    "undelivered_rate": "delivery",
    "late_rate": "deadlines",
    "perceived_throughput_mbps": "perceived throughput",
}


class Verdict(NamedTuple):
    metric: str
    sentences: list[str]
    table: TextTable

    def text(self) -> str:
        return "\n".join([self.table.text(), *(textwrap.fill(for_terminal(line), 100) for line in self.sentences)])


def lead_metric(campaign: StoredCampaign) -> str:
    """`ceiling_share`; else the first of the config's `metrics`, if that is one by which to rank; else the utility."""
    measured = metrics_of(campaign)
    asked = [str(name).lower().replace("-", "_") for name in campaign.config["metrics"][:1]]
    choices = ["ceiling_share", *asked, "utility_sum"]
    return next(
        name for name in choices if name in measured and campaign.metrics[name].better and name != "optimality_gap"
    )


def headline_cases(campaign: StoredCampaign) -> list[StoredCase]:
    """Those at the last value of the key that the tables go along, and at the first value of any other."""
    keys, point = campaign.varying_keys, campaign.cases[0].point
    on_the_way = [case for case in campaign.cases if all(case.point[key] == point[key] for key in keys[1:])]
    return [case for case in on_the_way if case.point == on_the_way[-1].point]


def _value_text(case: StoredCase, metric: str) -> str:
    if metric != "ceiling_share" or np.isnan(case.mean(metric)):
        return cell_text(Line(case, case.intervals), metric)
    mean, high = 100 * case.mean(metric), 100 * float(case.intervals[metric].ci_high)
    text = with_interval(mean, high, 1 if high - mean >= 0.05 else 2)
    return text + "%" if np.isnan(high) else text.replace(" ±", "% ±")


def _sign(one: StoredCase, other: StoredCase, metric: str) -> int:
    """1 if `one` is significantly better, and -1 if `other` is."""
    sign = one.minus(other, metric).sign() * one.metrics[metric].better
    return 0 if objection(one if sign > 0 else other, [one, other], metric) else sign


def _against(case: StoredCase, baseline: StoredCase, lead: str) -> list[str]:
    if case is baseline:
        return ["baseline", "", ""]
    signs = {
        name: _sign(case, baseline, metric)
        for metric, name in SHORT_NAMES.items()
        if metric != lead and metric in case.per_run
    }
    better, worse = (", ".join(name for name, found in signs.items() if found == sign) for sign in (1, -1))
    return [{1: "better", -1: "worse", 0: "no clear difference"}[_sign(case, baseline, lead)], better, worse]


def _leader_sentence(campaign: StoredCampaign, metric: str, best: list[StoredCase]) -> list[str]:
    """The ranking is for one point, so say if it does not hold at the others."""
    by_point: dict[str, list[StoredCase]] = {}
    for case in campaign.cases:
        by_point.setdefault(campaign.place(case), []).append(case)
    if not best or len(by_point) == 1 or campaign.runs == 1 or metric not in best[0].per_run:
        return []
    leader, upsets = best[0].name, []
    for place, cases in by_point.items():
        own = next((case for case in cases if case.name == leader), None)
        for rival in ranked(contenders(cases, metric), metric, campaign.metrics[metric].better):
            if own and (objection(own, cases, metric) or _sign(rival, own, metric) > 0):
                upsets.append(f"{rival.name} at {place}")
                break
    if not upsets:
        return [f"No other is clearly better than {leader} at any point of the sweep."]
    return [f"Elsewhere in the sweep, {leader} clearly loses to {listing(upsets, 3, '; ')}."]


def verdict_on(campaign: StoredCampaign) -> Verdict:
    metric = lead_metric(campaign)
    label, better = campaign.metrics[metric]
    cases = ranked(headline_cases(campaign), metric, better)
    best, place = leaders(cases, metric, better), campaign.place(cases[0])

    sentences = []
    if metric == "ceiling_share":
        for case in ([case for case in cases if case.record.get("plug_in")] or cases[:1])[:3]:
            if not np.isnan(case.mean(metric)):
                reaches = f"reaches {_value_text(case, metric)} of what any scheduler could"
                sentences.append(f"{case.name} {reaches}{place and ', at ' + place}.")
    sentences += _leader_sentence(campaign, metric, best)

    baseline = next((case for case in cases if case.is_baseline and campaign.runs > 1 and len(cases) > 1), None)
    header = ["allocator", metric, *(["against the baseline", "also better in", "worse in"] if baseline else [])]
    rows = []
    for case in cases[:MOST_ROWS]:
        flags = [flag.replace("starved", "starves users") for flag in ("starved", "overloaded") if case.mean(flag) > 0]
        remarks = dict.fromkeys([_value_text(case, metric), objection(case, cases, metric), *flags])
        rows.append([case.name, ", ".join(filter(None, remarks))])
        rows[-1] += _against(case, baseline, metric) if baseline else []
    note = ""
    if baseline:
        note += "Better and worse mean that the paired 95% interval does not hold 0; about 1 in 20 can be chance."
    if len(cases) > MOST_ROWS:
        note += f" The first {MOST_ROWS} of {len(cases)} are shown."
    bold = frozenset((row, 1) for row, case in enumerate(cases[:MOST_ROWS]) if case in best)
    colours = [colour(campaign.numbers[case.name]) for case in cases[:MOST_ROWS]]
    title = f"Ranking by {label[:1].lower()}{label[1:]}{place and ', at ' + place}"
    return Verdict(metric, sentences, TextTable(title, header, rows, len(header), note.strip(), bold, colours))
