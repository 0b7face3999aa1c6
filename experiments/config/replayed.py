"""What a replayed channel decides in a config: the UEs, the length and the antennas, and which drops are judged."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from experiments.config.attachments import Attachments
from experiments.config.model import Study, describe, fault_at, validated
from experiments.files.channel_array import ArrayKeys, ChannelFile, StoredChannel
from experiments.files.sinr_columns import LogKeys
from experiments.files.yaml_tree import Node
from experiments.pool import Broadcast
from simulator import AmcTable, Scenario
from simulator.backend import AMC_TABLES, MAX_FRAMES, frames_in_array, snr_at_unit_gain, to_db

TRACE_KEYS = ("sinr_trace", "matrix_trace")
KEYS_OF_TABLES = ("sinr_column", "time_column", "time_unit", "user_column", "subband_column", "sinr_filter")
KEYS_OF_ARRAYS = ("trace_axes", "trace_variable")
CQI_MODES = 15
# Of a file's drops, one in this many is kept for tuning. More would choose better parameters and widen the intervals
# of the verdict. It is a round number, not a fit.
DROPS_PER_TRAINING_DROP = 3
# Path loss alone takes more than this even a few metres from a site, so a larger gain is of normalised matrices.
NORMALISED_GAIN_DB, HIGHEST_USUAL_SNR_DB = -20, 60


def _warn_of_unused_keys(node: Node, known: Scenario, channel: ChannelFile, files: Attachments) -> None:
    is_array = isinstance(channel.array, StoredChannel)
    kind, unused = ("an array", KEYS_OF_TABLES) if is_array else ("a table", KEYS_OF_ARRAYS)
    for key in (*unused, "trace_step_s") if channel.logs else unused:
        if known.channel.sinr_trace and getattr(known.channel, key) not in (None, "auto"):
            files.warnings.append(f"{node.place}: channel.{key} has no effect on {kind} such as {node.value}")


def _fill_in_frames(
    node: Node, data: dict[str, Any], known: Scenario, channel: ChannelFile, files: Attachments, has_carrier: bool
) -> None:
    """Let the run last as long as the trace. A static channel has no length, so the run keeps its usual one."""
    if channel.samples == 1:
        return
    if channel.array is None:
        frames = [log.frames(known.frame.duration_s) for log in channel.logs or ()]
        if min(frames) < max(frames) / 10:
            files.warnings.append(
                f"{node.value}: the shortest log cuts the run to {min(frames):,} slots, while the longest has "
                f"{max(frames):,}. Leave that user out with channel.sinr_filter or the file pattern, or set `frames`."
            )
        data["frames"] = min(*frames, MAX_FRAMES)
        return
    is_table = not isinstance(channel.array, StoredChannel)
    available = frames_in_array(channel.samples, known)
    if is_table and not has_carrier and (available >= known.frames or known.channel.random_start):
        if available > known.frames:  # released configs rely on the default length
            files.warnings.append(
                f"{node.value}: the run replays {known.frames:,} of its {available:,} slots. Set `frames` to choose."
            )
        return
    data["frames"] = min(available, MAX_FRAMES)


def _fill_in_antennas(
    node: Node, data: dict[str, Any], known: Scenario, channel: ChannelFile, files: Attachments
) -> None:
    """Take the antennas from channel matrices, and say what SNR their gains give."""
    assert channel.array is not None
    assert channel.median_gain_db is not None
    receive, transmit = channel.array.shape[-2:]
    antennas = {"receive_antennas": receive, "transmit_antennas": transmit}
    try:
        Scenario.model_validate({"channel": {"matrix_trace": str(node.value), **antennas}})
    except ValidationError as error:
        path, rule = describe(error)
        has = f"has {receive} receive and {transmit} transmit antennas by its last two axes, or by channel.trace_axes"
        raise node.fault(f"{node.value}: {has}, but {path[-1]} {rule}") from None
    data["channel"] = antennas | data["channel"]
    snr_db = channel.median_gain_db + float(to_db(snr_at_unit_gain(known)))
    power = f"{known.channel.tx_power_dbm:g} dBm (channel.tx_power_dbm)"
    files.notes.append(f"At a transmit power of {power}, the median SNR of an antenna pair is {snr_db:.1f} dB.")
    if channel.median_gain_db > NORMALISED_GAIN_DB and snr_db > HIGHEST_USUAL_SNR_DB:
        files.warnings.append(
            f"{node.value}: the matrices seem to have no path loss in them, so the SNR is {snr_db:.0f} dB. Save them "
            "with it, or set channel.noise_dbm to 0 and channel.tx_power_dbm to the SNR that you want."
        )


def read_replayed_channel(
    root: Node, node: Node, data: dict[str, Any], amc: AmcTable | None, files: Attachments
) -> Broadcast[ChannelFile]:
    """Read the trace that `node` names, and take from it the settings that `data` leaves open.

    Args:
        root: the config.
        node: the value of `channel.sinr_trace` or `channel.matrix_trace`.
        data: the settings of one point of the sweep, as nested dicts.
        amc: the MCS table, if it was read from a file. Its thresholds may give a CQI its SINR.
        files: the config's files.
    """
    known = validated(Scenario, {key: data[key] for key in ("channel", "frame") if key in data}, root)
    settings, modes = known.channel, amc or AMC_TABLES.get(str(data.get("amc")))
    thresholds_db = (modes if modes and len(modes.efficiency) == CQI_MODES else AMC_TABLES["lte"]).min_sinr_db
    if settings.matrix_trace or files.is_array(node):
        axes = None if settings.trace_axes is None else tuple(settings.trace_axes)
        keys = ArrayKeys(bool(settings.matrix_trace), axes, settings.trace_variable, settings.sinr_unit, thresholds_db)
        broadcast = files.channel_array(node, keys)
    else:
        columns = {key: getattr(settings, key) for key in LogKeys._fields if hasattr(settings, key)}
        log_keys = LogKeys(**columns, frame_s=known.frame.duration_s, cqi_thresholds_db=thresholds_db)
        broadcast = files.sinr_table(node, log_keys)
    channel = broadcast.content
    _warn_of_unused_keys(node, known, channel, files)
    data.setdefault("users", channel.users)
    if channel.samples == 1:
        files.notes.append(f"{node.value} has one time sample: this static channel is held for the whole run.")
    if "frames" not in data:
        _fill_in_frames(node, data, known, channel, files, has_carrier="carrier" in root.value)
    if settings.matrix_trace:
        _fill_in_antennas(node, data, known, channel, files)
    return broadcast


def variation_between_runs(channel: ChannelFile, scenario: Scenario) -> str:
    """`varied` if the runs have different channels. If not, `fixed`, or `static` where a random start cannot help."""
    settings = scenario.channel
    if channel.drops > 1 or (settings.trace_fading and settings.fading != "none"):
        return "varied"
    if not channel.changes_in_time():
        return "static"
    return "varied" if settings.random_start else "fixed"


def runs_for_drops(root: Node, study: Study, drops: Sequence[int], is_tuned: bool, files: Attachments) -> int:
    """The number of judged runs. Run r replays drop r, and tuning replays the drops that are left.

    Args:
        root: the config.
        study: its keys that cannot be swept.
        drops: the number of drops in each trace that the sweep replays.
        is_tuned: whether an allocator is tuned, as `strongest` is.
        files: the config's files, which take the notes and warnings.
    """
    runs, given = study.runs, root.value.get("runs")
    if fewest := min((count for count in drops if count > 1), default=0):
        if given is None or given.origin.shipped:
            runs = fewest - (fewest // DROPS_PER_TRAINING_DROP if is_tuned else 0)
            root.value["runs"] = root.holding(runs)
        elif runs > fewest:
            problem = f"is {runs}, but the trace has {fewest} drops, and a run that repeats one is not independent"
            raise fault_at(root, ["runs"], f"{problem}; set it to {fewest} or fewer, or leave it out")
        if runs < fewest:
            others = "Tuning replays the others." if is_tuned else "The others are not used."
            files.notes.append(f"The runs replay the first {runs} of {fewest} drops. {others}")
    if is_tuned and any(count <= runs for count in drops):
        advice = f"Set `runs` below its {fewest} drops" if min(drops) > 1 else "Replay an array with several drops"
        files.warnings.append(
            f"Tuning replays the same trace as the judged runs, which flatters whatever is tuned. {advice}, "
            "or check the chosen parameters on another trace."
        )
    return runs
