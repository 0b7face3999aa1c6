"""Warnings about settings that are valid, but contradict each other or make a comparison unfair."""

from collections.abc import Iterator, Sequence

from allocators.backend import Baseline, ranks_by_average, slow_rules
from experiments.config.carrier import SUBCARRIERS_PER_PRB, SYMBOLS_PER_SLOT
from experiments.config.document import Replaced, node_at
from experiments.config.entries import LIMITS, Entry, entries_to_match, loosest_limits
from experiments.files.yaml_tree import Node
from experiments.naming import describe_point
from simulator import Scenario

LEAST_OCCUPIED_SHARE = 0.75  # of a channel bandwidth; the least in the standards is LTE's 1.08 of 1.4 MHz
LEAST_DATA_SHARE = 0.5  # of a slot's symbols. A spacing that is wrong by one numerology falls below it.
NR_ONLY_SPACINGS_KHZ = (30, 60, 120, 240)
GRANT_OPTIONS = ("whole_subbands", "turn", "block_size")


def _mixes_packets_and_full_buffers(scenario: Scenario) -> bool:
    return scenario.has_queues and scenario.has_full_buffers


def _sets_turn(entry: Entry) -> bool:
    return any("turn" in one.parameters for one in (entry, *entry.candidates))


def advice_on_defaults(scenarios: Sequence[Scenario], entries: Sequence[Entry]) -> Iterator[str]:
    """Warnings of the two defaults, `turn` and `average.idle`, that delay UEs with little data beside full buffers.

    A config that sets the key has made its choice, and gets no warning.
    """
    mixed = list(filter(_mixes_packets_and_full_buffers, scenarios))
    baselines = [entry for entry in entries if isinstance(entry.source, str) and issubclass(entry.cls, Baseline)]
    in_blocks = [entry for entry in baselines if entry.block_size]
    by_frame = dict.fromkeys(entry.label for entry in in_blocks if not _sets_turn(entry))
    if by_frame and any(scenario.frame.subbands == 1 for scenario in mixed):
        yield (
            f"{', '.join(by_frame)}: a full buffer takes a whole frame even with block_size, so packets can wait long. "
            "Set `turn: block` to rank the UEs again after each block, or `turn: frame` to keep this."
        )
    if all("idle" in scenario.average.model_fields_set for scenario in mixed):
        return
    by_average = dict.fromkeys(
        entry.label for entry in entries if any(ranks_by_average(one.make) for one in entry.candidates or [entry])
    )
    if by_average:
        yield (
            f"{', '.join(by_average)}: the average rate rests while a queue is empty, so a light user counts as a "
            "heavy one. Set `average.idle: decay` for the usual average, or `rest` to keep the paper's."
        )


def advice_on_rules(scenarios: Sequence[Scenario], entries: Sequence[Entry]) -> Iterator[str]:
    """For each of the user's rules that cannot take all cells at once: why, and how to write it."""
    one_of_each_band = {scenario.frame.subbands > 1: scenario for scenario in scenarios}.values()
    for entry in entries:
        for one in entry.candidates or [entry]:
            for scenario in one_of_each_band if one.levels or not isinstance(one.source, str) else ():
                yield from slow_rules(one.make(), scenario.users, scenario.frame.subband_size)


def advice_on_limits(entries: Sequence[Entry]) -> Iterator[str]:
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


def _typed_place(root: Node, *dotted_keys: str) -> str | None:
    """The place of the first of these keys that the user gave, and not a shipped config."""
    nodes = (node_at(root, key) for key in dotted_keys)
    return next((node.place for node in nodes if node and not node.origin.shipped), None)


def _unfilled_bandwidth(root: Node, scenario: Scenario) -> Iterator[str]:
    """A warning if the subcarriers occupy much less than the stated bandwidth, or more."""
    frame, bandwidth_mhz = scenario.frame, scenario.channel.bandwidth_mhz
    occupied_mhz = frame.subchannels * frame.subcarriers * frame.subcarrier_spacing_khz / 1e3
    place = _typed_place(root, "channel.bandwidth_mhz", "frame.subchannels", "frame.subcarrier_spacing_khz")
    if place and bandwidth_mhz and not LEAST_OCCUPIED_SHARE <= round(occupied_mhz / bandwidth_mhz, 6) <= 1:
        yield (
            f"{place}: channel.bandwidth_mhz is {bandwidth_mhz:g}, but the frame's subcarriers occupy "
            f"{occupied_mhz:.4g} MHz. That key only sets the noise and the spectral efficiency. To get the PRBs of a "
            "bandwidth, use `carrier`, as in carrier: {bandwidth_mhz: 100, scs_khz: 30}."
        )


def _unsuited_slot(root: Node, scenario: Scenario) -> Iterator[str]:
    """A warning if the slot's length does not suit the spacing, for a frame that is meant as a slot of LTE or NR."""
    frame, spacing_khz = scenario.frame, scenario.frame.subcarrier_spacing_khz
    is_3gpp = spacing_khz in NR_ONLY_SPACINGS_KHZ or (
        spacing_khz == 15 and (frame.subcarriers == SUBCARRIERS_PER_PRB or frame.tdd_pattern is not None)
    )
    slot_s = 0.001 * 15 / spacing_khz
    data_share = frame.slots / (SYMBOLS_PER_SLOT * frame.duration_s / slot_s)
    place = _typed_place(root, "frame.subcarrier_spacing_khz", "frame.duration_s", "frame.tdd_pattern")
    if place and is_3gpp and not LEAST_DATA_SHARE <= round(data_share, 6) <= 1:
        yield (
            f"{place}: a slot at {spacing_khz:g} kHz lasts {1e3 * slot_s:g} ms, but frame.duration_s makes each "
            f"frame of {frame.slots} symbols{', and each TDD letter,' if frame.tdd_pattern else ''} last "
            f"{1e3 * frame.duration_s:g} ms. `carrier` derives the slot from the spacing, and the top-level "
            "`duration_s` gives the length of a run."
        )


def _dropped_options(root: Node, replaced: Replaced, entries: Sequence[Entry]) -> Iterator[str]:
    """A warning for bare names in a list of allocators that replaces an inherited one, whose options they lose."""
    inherited = replaced["allocators"].plain() if "allocators" in replaced else []
    lost = [key for key in ("whole_subbands", "turn") if any(item.get(key) in (True, "block") for item in inherited)]
    bare = dict.fromkeys(
        entry.label
        for entry in entries
        if issubclass(entry.cls, Baseline)
        and not entry.candidates
        and entry.parameters.keys().isdisjoint(GRANT_OPTIONS)
    )
    options = " and ".join(f"`{key}`" for key in lost)
    if lost and bare and (place := _typed_place(root, "allocators")):
        yield (
            f"{place}: {', '.join(bare)}: the allocators that this list replaces had {options}. "
            "Without these options UEs are ranked once in a slot, and can share an RBG. Repeat them, or add a "
            "`carrier`, with which every scheduler grants whole RBGs one at a time."
        )


def _splitting_rbgs(entries: Sequence[Entry]) -> Iterator[str]:
    """A warning for allocators whose own code divides the band, so that a carrier cannot hold them to whole RBGs."""
    limits = [(entry, loosest_limits([entry])) for entry in entries if not entry.is_strongest]
    splitting = dict.fromkeys(
        entry.label
        for entry, own in limits
        if not (own["whole_subbands"] or own["block_size"] or "whole_subbands" in entry.parameters)
    )
    if splitting and any(own["whole_subbands"] for _, own in limits):
        yield (
            f"{', '.join(splitting)}: may split an RBG among UEs, while the other schedulers grant whole RBGs. For "
            "equal terms, give them the same `whole_subbands`."
        )


def _changing_defaults(root: Node, scenarios: Sequence[Scenario]) -> Iterator[str]:
    """A warning if a swept carrier changes the cell too, as one from FR1 to FR2 or from LTE to NR does."""
    changing = [
        f"channel.{key}"
        for key in ("radius_m", "indoor_share", "tx_power_dbm", "delay_spread_ns")
        if not node_at(root, f"channel.{key}")
        and len({getattr(one.channel, key) for one in scenarios if key not in one.unused_channel_keys()}) > 1
    ]
    if changing:
        yield (
            f"{root.value['carrier'].place}: the carrier's defaults for {', '.join(changing)} change along the sweep. "
            "Set these keys to compare the carriers in the same cell."
        )


def advice_on_carrier(
    root: Node, replaced: Replaced, scenarios: Sequence[Scenario], entries: Sequence[Entry]
) -> Iterator[str]:
    """Warnings of keys that contradict each other without a carrier, or of a carrier's unexpected effects."""
    if "carrier" not in root.value:
        for scenario in scenarios:
            yield from _unfilled_bandwidth(root, scenario)
            yield from _unsuited_slot(root, scenario)
        yield from _dropped_options(root, replaced, entries)
        return
    yield from _splitting_rbgs(entries)
    yield from _changing_defaults(root, scenarios)
    pattern = replaced.get("frame.tdd_pattern")
    if pattern and pattern.value and not node_at(root, "carrier.tdd"):
        yield (
            f"{root.value['carrier'].place}: the carrier has no `tdd`, so it is FDD, in place of the pattern at "
            f"{pattern.place}. Give carrier.tdd a pattern, or `fdd`."
        )
