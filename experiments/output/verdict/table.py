"""The ranking, with each allocator's gain over the baseline."""

import math

from experiments.campaign.stored import StoredCase
from experiments.output.layout import SCHEDULER, TextTable, colour
from experiments.output.quantities import SHARES, gain, without_unit
from experiments.output.tables import Measurement, cell_text, heading_of
from experiments.output.verdict.bounds import has_parts
from experiments.output.verdict.standings import Standings, is_trade_off, outcome
from experiments.output.verdict.wording import OUTCOMES, gain_text, percent, rounded, value_text
from experiments.ranking import flattering_neglect, objection

MOST_ROWS, MOST_GROUP_COLUMNS = 20, 6
# What the comparison with the baseline names, and how. Other metrics say much the same as one of these.
SHORT_NAMES = {
    "throughput_mbps": "throughput",
    "goodput_mbps": "goodput",
    "edge_throughput_mbps": "edge throughput",
    "jain_index": "fairness",
    "mean_delay_ms": "delay",
    "longest_wait_ms": "wait",
    "undelivered_rate": "delivery",
    "late_rate": "deadlines",
    "perceived_throughput_mbps": "perceived throughput",
}


def _share(case: StoredCase) -> str:
    text = value_text(case, "ceiling_share")
    if has_parts(case):
        text += f" (link {percent(case.mean('link_loss'))}, scheduler {percent(case.mean('scheduler_loss'))})"
    return text


def _value(standings: Standings, case: StoredCase) -> str:
    metric = standings.metric
    value = value_text(case, metric) if metric in SHARES else cell_text(Measurement(case, case.intervals), metric)
    if metric == "ceiling_share":
        value = _share(case)
    flags = []
    if case.mean("starved") > 0:
        flags.append(f"{rounded(100 * case.mean('starved'))}% of {case.users.noun}s get nothing")
    says_nothing = math.isnan(case.mean(metric)) or (case.mean(metric) == 0 and standings.better > 0)
    if says_nothing and case.mean("throughput_mbps") > 0:
        flags.append(f"cell throughput {rounded(case.mean('throughput_mbps'))} Mb/s")
    if case.mean("overloaded") > 0:
        flags.append("overloaded")
    if case.contracts_broken and "contract" not in standings.objection(case):
        flags.append("breaks contracts")
    return ", ".join(filter(None, dict.fromkeys([value, standings.objection(case), *flags])))


def _judgement(case: StoredCase, baseline: StoredCase, metric: str) -> str:
    if math.isnan(case.mean(metric)) or math.isnan(baseline.mean(metric)):
        return "cannot be compared"
    found = outcome(case, baseline, metric)
    if is_trade_off(case, baseline, metric) or (not found and is_trade_off(baseline, case, metric)):
        return "trade-off"
    lead = gain(case, baseline, metric).sign() * case.metrics[metric].better
    if not found and lead:  # the better number does not count
        if lead > 0:
            return f"no win: it {objection(case, [baseline], metric)}"
        return f"better: the baseline {objection(baseline, [case], metric)}"
    return "level" if gain(case, baseline, metric)[:3] == (0, 0, 0) else OUTCOMES[found]


def _against(standings: Standings, case: StoredCase, baseline: StoredCase) -> list[str]:
    if case is baseline:
        return ["baseline", "", "", ""]
    others = [metric for metric in SHORT_NAMES if metric != standings.metric and metric in case.per_run]
    if "late_rate" not in others and standings.metric != "late_rate":  # without deadlines, it follows the throughput
        others = [metric for metric in others if metric != "goodput_mbps"]
    outcomes = {SHORT_NAMES[metric]: outcome(case, baseline, metric) for metric in others}
    if flattering_neglect(case, baseline, standings.metric):  # its other good numbers may have the same cause
        outcomes = {name: found for name, found in outcomes.items() if found < 0}
    return [
        _judgement(case, baseline, standings.metric),
        gain_text(gain(case, baseline, standings.metric, standings.unit), standings.unit),
        ", ".join(name for name in outcomes if outcomes[name] > 0),
        ", ".join(name for name in outcomes if outcomes[name] < 0),
    ]


def ranking_table(standings: Standings) -> TextTable:
    """The schedulers in their order, each with its value and how it compares with the baseline."""
    shown, header, notes = (
        standings.cases[:MOST_ROWS],
        [SCHEDULER, heading_of(standings.campaign, standings.metric)],
        [],
    )
    rows = [[case.name, _value(standings, case)] for case in shown]
    has_ceiling = standings.shows_ceiling and not math.isnan(shown[0].mean("ceiling_share"))
    if has_ceiling and standings.metric != "ceiling_share":
        header.append("Share of the ceiling")
        for row, case in zip(rows, shown, strict=True):
            row.append(_share(case))
    if standings.reference and standings.campaign.runs > 1:
        header += ["Against the baseline", "Difference", "Also better in", "Worse in"]
        for row, case in zip(rows, shown, strict=True):
            row.extend(_against(standings, case, standings.reference))
        notes.append("Better and worse mean that the paired 95% interval does not hold 0; about 1 in 20 can be chance.")
    if (has_ceiling or standings.metric == "ceiling_share") and has_parts(shown[0]):
        notes.append("In brackets is what is lost on the link, and what the scheduler would lack even without that.")
    if len(standings.cases) > MOST_ROWS:
        notes.append(f"The first {MOST_ROWS} of {len(standings.cases)} are shown.")
    bold = frozenset((row, 1) for row, case in enumerate(shown) if case in standings.leaders)
    colours = [colour(standings.campaign.numbers[case.name]) for case in shown]
    title = f"Ranking by {without_unit(standings.label)}{standings.caption_end}"
    return TextTable(title, header, rows, len(header), " ".join(notes), bold, colours)


def goal_by_group(standings: Standings) -> list[TextTable]:
    """The ranking's metric for each group or kind of flow that has it, if there are several."""
    metric, shown = standings.metric, standings.cases[:MOST_ROWS]
    groups = shown[0].groups
    numbers = [number for number, group in enumerate(groups) if metric in group.intervals]
    if len(groups) < 2 or not numbers:
        return []
    columns = numbers[:MOST_GROUP_COLUMNS]
    rows = [[case.name, *(value_text(case.groups[number], metric) for number in columns)] for case in shown]
    header = [SCHEDULER, *(groups[number].name for number in columns)]
    whose = "group" if shown[0].users.flow is None else "kind of flow"
    title = f"{heading_of(standings.campaign, metric)} of each {whose}{standings.caption_end}"
    note = f"The first {len(columns)} of {len(numbers)} are shown." if columns != numbers else ""
    colours = [colour(standings.campaign.numbers[case.name]) for case in shown]
    return [TextTable(title, header, rows, len(header), note, colours=colours)]
