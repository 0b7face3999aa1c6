"""Warnings about settings that make a comparison unfair."""

from collections.abc import Iterator, Sequence

from allocators.backend import Baseline
from experiments.config.entries import LIMITS, Entry, entries_to_match, loosest_limits
from experiments.naming import describe_point
from simulator import Scenario

RANK_BY_AVERAGE = ("proportional-fair", "m-lwdf", "exp-pf")


def _mixes_packets_and_full_buffers(scenario: Scenario) -> bool:
    return {
        group.traffic.model == "full-buffer" for users, group in scenario.members() if users.stop > users.start
    } == {True, False}


def _sets_turn(entry: Entry) -> bool:
    return any("turn" in one.parameters for one in (entry, *entry.candidates))


def advice_on_defaults(scenarios: Sequence[Scenario], entries: Sequence[Entry]) -> Iterator[str]:
    """Two defaults make light users wait beside full buffers. Whoever sets the key has chosen, and is not warned."""
    mixed = list(filter(_mixes_packets_and_full_buffers, scenarios))
    baselines = [entry for entry in entries if isinstance(entry.source, str) and issubclass(entry.cls, Baseline)]
    in_blocks = [entry for entry in baselines if entry.block_size]
    by_frame = dict.fromkeys(entry.label for entry in in_blocks if not _sets_turn(entry))
    if by_frame and any(scenario.frame.subbands == 1 for scenario in mixed):
        yield (
            f"{', '.join(by_frame)}: a full buffer takes a whole frame even with block_size, so packets can wait long. "
            "Set `turn: block` to deal block by block, or `turn: frame` to keep this."
        )
    by_average = dict.fromkeys(
        entry.label for entry in baselines if entry.source in RANK_BY_AVERAGE or entry.is_strongest
    )
    if by_average and any("idle" not in scenario.average.model_fields_set for scenario in mixed):
        yield (
            f"{', '.join(by_average)}: the average rate rests while a queue is empty, so a light user counts as a "
            "heavy one. Set `average.idle: decay` for the usual average, or `rest` to keep the paper's."
        )


def _unequal_limits(entries: Sequence[Entry]) -> Iterator[str]:
    """A warning for each scheduler that no `strongest` meets on equal terms."""
    rivals = [loosest_limits([entry]) for entry in entries if entry.is_strongest]
    for entry in entries_to_match(entries) if rivals else []:
        own = loosest_limits([entry])
        if own not in rivals:
            keys = [key for key in LIMITS if own[key] != rivals[0][key]]
            mine, theirs = (describe_point({key: limits[key] for key in keys}) for limits in (own, rivals[0]))
            yield (
                f"{entry.label} has {mine}, but strongest has {theirs}. "
                "For a rival on equal terms, give these keys to an entry `name: strongest`."
            )


def advice_on_tuning(scenarios: Sequence[Scenario], entries: Sequence[Entry]) -> Iterator[str]:
    yield from _unequal_limits(entries)
    if any(entry.candidates for entry in entries) and any(scenario.channel.sinr_trace for scenario in scenarios):
        yield (
            "Tuning replays the same channel.sinr_trace as the judged runs, which flatters whatever is tuned. "
            "Check the chosen parameters on another trace."
        )
