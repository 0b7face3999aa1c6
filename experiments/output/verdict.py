"""The short answer: a ranking at one point of the sweep, and how each allocator differs from the baseline there."""

import textwrap
from typing import NamedTuple

import numpy as np

from experiments.campaign.stored import StoredCampaign, StoredCase
from experiments.naming import listing
from experiments.output.escaping import for_terminal
from experiments.output.layout import TextTable, with_interval
from experiments.output.palette import colour
from experiments.output.tables import Line, best_of, cell_text, contenders, metrics_of

MOST_ROWS = 20
# What the comparison with the baseline names, and how. Other metrics say much the same as one of these.
SHORT_NAMES = {
    "throughput_mbps": "throughput",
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


def _value_text(line: Line, metric: str) -> str:
    if metric != "ceiling_share" or np.isnan(line.mean(metric)):
        return cell_text(line, metric)
    mean, high = 100 * line.mean(metric), 100 * float(line.intervals[metric].ci_high)
    text = with_interval(mean, high, 1 if high - mean >= 0.05 else 2)
    return text + "%" if np.isnan(high) else text.replace(" ±", "% ±")


def _sign(one: StoredCase, other: StoredCase, metric: str) -> int:
    """1 if `one` is significantly better, and -1 if `other` is."""
    sign = one.minus(other, metric).sign() * one.metrics[metric].better
    fair = contenders([Line(case, case.intervals) for case in (one, other)], metric)
    return sign if (one if sign > 0 else other) in [line.case for line in fair] else 0


def _against(case: StoredCase, baseline: StoredCase, lead: str) -> list[str]:
    if case is baseline:
        return ["baseline", "", ""]
    signs = {name: _sign(case, baseline, metric) for metric, name in SHORT_NAMES.items() if metric != lead}
    better, worse = (", ".join(name for name, found in signs.items() if found == sign) for sign in (1, -1))
    return [{1: "better", -1: "worse", 0: "no clear difference"}[_sign(case, baseline, lead)], better, worse]


def _leader_sentence(campaign: StoredCampaign, metric: str, leaders: list[Line]) -> list[str]:
    """The ranking is for one point, so say if it does not hold at the others."""
    by_point: dict[str, list[Line]] = {}
    for case in campaign.cases:
        by_point.setdefault(campaign.place(case), []).append(Line(case, case.intervals))
    if not leaders or len(by_point) == 1 or campaign.runs == 1 or metric not in leaders[0].case.per_run:
        return []
    leader, upsets = leaders[0].case.name, []
    for place, lines in by_point.items():
        own = [line for line in lines if line.case.name == leader]
        for rival in sorted(
            contenders(lines, metric), key=lambda line: -campaign.metrics[metric].better * line.mean(metric)
        ):
            if own and (own[0] not in contenders(lines, metric) or _sign(rival.case, own[0].case, metric) > 0):
                upsets.append(f"{rival.case.name} at {place}")
                break
    if not upsets:
        return [f"No other is clearly better than {leader} at any point of the sweep."]
    return [f"Elsewhere in the sweep, {leader} clearly loses to {listing(upsets, 3, '; ')}."]


def verdict_on(campaign: StoredCampaign) -> Verdict:
    metric, cases = lead_metric(campaign), headline_cases(campaign)
    lines = [Line(case, case.intervals) for case in cases]
    ranked, better = contenders(lines, metric), campaign.metrics[metric].better
    lines.sort(key=lambda line: (line not in ranked, -better * np.nan_to_num(line.mean(metric))))
    leaders, place = best_of(lines, metric), campaign.place(cases[0])

    sentences = []
    if metric == "ceiling_share":
        for line in ([line for line in lines if line.case.record.get("plug_in")] or lines[:1])[:3]:
            if not np.isnan(line.mean(metric)):
                reaches = f"reaches {_value_text(line, metric)} of what any scheduler could"
                sentences.append(f"{line.case.name} {reaches}{place and ', at ' + place}.")
    sentences += _leader_sentence(campaign, metric, leaders)

    baseline = next((case for case in cases if case.is_baseline and campaign.runs > 1 and len(cases) > 1), None)
    header = ["allocator", metric, *(["against the baseline", "also better in", "worse in"] if baseline else [])]
    rows = []
    for line in lines[:MOST_ROWS]:
        flags = [flag.replace("starved", "starves users") for flag in ("starved", "overloaded") if line.mean(flag) > 0]
        rows.append([line.case.name, _value_text(line, metric) + "".join(f", {flag}" for flag in flags)])
        rows[-1] += _against(line.case, baseline, metric) if baseline else []
    note = ""
    if baseline:
        note += "Better and worse mean that the paired 95% interval does not hold 0; about 1 in 20 can be chance."
    if len(lines) > MOST_ROWS:
        note += f" The first {MOST_ROWS} of {len(lines)} are shown."
    best = frozenset((row, 1) for row, line in enumerate(lines[:MOST_ROWS]) if line in leaders)
    colours = [colour(campaign.numbers[line.case.name]) for line in lines[:MOST_ROWS]]
    label = campaign.metrics[metric].label
    title = f"Ranking by {label[:1].lower()}{label[1:]}{place and ', at ' + place}"
    return Verdict(metric, sentences, TextTable(title, header, rows, len(header), note.strip(), best, colours))
