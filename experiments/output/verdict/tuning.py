"""Whether the baseline was a fair rival, and what tuning may have missed."""

from collections.abc import Iterator

from experiments.campaign.stored import StoredCase
from experiments.campaign.tuned import parameter_name
from experiments.naming import listing
from experiments.output.verdict.standings import Standings, outcome
from experiments.ranking import ranked

HOW_TO_TUNE = "Add `strongest` to `allocators`, and set `baseline: strongest`."


def _had_a_choice(case: StoredCase) -> bool:
    """`tune: true` finds nothing to tune in round robin, for one."""
    return case.tuning is not None and case.tuning.candidates > 1


def untuned_baseline(standings: Standings) -> Iterator[str]:
    """Said if a user's scheduler wins at any point of the sweep, as the tables show them all."""
    campaign, metric = standings.campaign, standings.metric

    def wins(case: StoredCase) -> bool:
        if reference := campaign.reference(case):
            return outcome(case, reference, metric) > 0
        rivals = campaign.rivals(case)
        return ranked(rivals, metric, standings.better)[0] is case and not all(one.is_users_own for one in rivals)

    if standings.strongest or not any(wins(case) for case in campaign.cases if case.is_users_own):
        return
    if standings.reference and _had_a_choice(standings.reference):
        yield f"The baseline was tuned, but another kind may be stronger. {HOW_TO_TUNE}"
    else:
        yield f"The baseline was not tuned, and tuning often turns such a result round. {HOW_TO_TUNE}"


def choices(standings: Standings) -> Iterator[str]:
    for case in dict.fromkeys([*standings.subjects, standings.rival]):
        if case and (tuned := case.tuning) and _had_a_choice(case):
            name = "The strongest baseline" if tuned.strongest else f"The setting of {case.name}"
            text = f"{name} was the best of {tuned.candidates} candidates on separate training runs."
            if tuned.at_edge:
                edge = listing(map(parameter_name, tuned.at_edge), 3, " and ")
                text += f" It lies at the edge of the values tried for {edge}, so a value further out may be better."
            yield text
