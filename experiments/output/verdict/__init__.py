"""The verdict: a ranking at one point of the sweep, and a few sentences on how to read it."""

import textwrap
from typing import NamedTuple

from experiments.campaign.stored import StoredCampaign
from experiments.output.escaping import for_terminal
from experiments.output.layout import TextTable
from experiments.output.verdict import bounds, comparison, contracts, tradeoffs
from experiments.output.verdict.contracts import contract_tables
from experiments.output.verdict.standings import Standings
from experiments.output.verdict.table import goal_by_group, ranking_table

# Each gives the sentences that apply, which may be none.
_AT_THE_POINT = (
    comparison.nothing_to_rank,
    contracts.headroom,
    contracts.who_keeps_them,
    bounds.against_the_floor,
    comparison.gains,
    contracts.use_of_the_tolerance,
    bounds.distance_to_the_ceiling,
    bounds.zeros,
    bounds.room_to_the_ceiling,
    bounds.room_to_the_floor,
    contracts.what_they_cost,
    comparison.longest_waits,
    bounds.users_without_deadlines,
    comparison.choices,
    tradeoffs.passed_over_in_tuning,
)
_OF_THE_CAMPAIGN = (comparison.untuned_baseline, comparison.along_the_sweep)


class Verdict(NamedTuple):
    """The verdict on a campaign: the metric that ranks, the sentences, the ranking, and any tables by group."""

    metric: str
    sentences: list[str]
    table: TextTable
    details: list[TextTable]

    def text(self) -> str:
        """The verdict for a terminal."""
        tables = [table.text() for table in (*self.details, self.table)]
        lines = [textwrap.fill(for_terminal(line), 100, break_on_hyphens=False) for line in self.sentences]
        return "\n".join([*tables, *lines])


def verdict_on(campaign: StoredCampaign) -> Verdict:
    """The verdict on a campaign's results."""
    standings = Standings(campaign)
    sentences = [sentence for about in _AT_THE_POINT for sentence in about(standings)]
    if sentences and standings.place:
        sentences[0] += f" That is at {standings.place}."
    sentences += [sentence for about in _OF_THE_CAMPAIGN for sentence in about(standings)]
    details = contract_tables(standings.cases, standings.caption_end) + goal_by_group(standings)
    return Verdict(standings.metric, sentences, ranking_table(standings), details)
