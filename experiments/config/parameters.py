"""The table of simulation parameters: a study in the words and units that a paper uses.

Derived values are included, and keys without an effect are left out. Each function below describes some keys of one
section in words. A key that none of them describes still gets a row, under its own name.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from copy import deepcopy
from pathlib import PurePath
from typing import Any, NamedTuple

from allocators.backend import registry
from experiments.config.campaign import Campaign, Case
from experiments.config.carrier import Carrier
from experiments.naming import capitalised, key_name_and_unit, listing, quantity, show
from simulator import Scenario
from simulator.backend import Flow, Section, Traffic, is_own, noise_power_dbm, whole_frames

Rows = Iterator[tuple[str, str]]
"""The name and the value of each parameter."""
MOST_VALUES = 8  # of a swept parameter
TOPICS = ("Carrier", "Deployment", "Channel", "Link", "Traffic", "Scheduling", "Runs", "Simplifications")
PATH_LOSSES = {
    "uma": "3GPP TR 38.901 UMa",
    "umi": "3GPP TR 38.901 UMi street canyon",
    "rma": "3GPP TR 38.901 RMa",
    "imt-uma": "ITU-R M.2135 UMa",
    "imt-umi": "ITU-R M.2135 UMi",
    "imt-rma": "ITU-R M.2135 RMa",
}
AMC_TABLES = {
    "paper": "Table II of Lee, Huang and Chen (2012)",
    "lte": "CQI table of 3GPP TS 36.213, up to 64QAM",
    "nr": "CQI table 2 of 3GPP TS 38.214, up to 256QAM",
}
HOW_A_TRACE_IS_READ = {"trace_axes", "trace_variable", "sinr_column", "sinr_unit", "time_column", "time_unit"}
HOW_A_TRACE_IS_READ |= {"user_column", "subband_column", "sinr_filter"}


class ParameterRow(NamedTuple):
    """A row of the table. The value of a swept parameter lists all that it takes."""

    topic: str
    name: str
    value: str


def _other_keys(name: str, section: Section, described: Collection[str]) -> Rows:
    """A plain row for each key of a section that has an effect, and is not among those `described`."""
    left_out = section.unused_keys().union(described)
    for key in type(section).model_fields:
        if key not in left_out and (value := getattr(section, key)) not in (None, {}):
            words, unit = key_name_and_unit(f"{name}.{key}")
            yield capitalised(words), quantity(value, unit)


def _carrier(scenario: Scenario, carrier: Carrier | None) -> Rows:
    frame, channel = scenario.frame, scenario.channel
    if carrier:
        yield "Standard", "LTE" if carrier.is_lte else f"NR, {carrier.frequency_range}"
    if carrier and carrier.band:
        yield "Operating band", carrier.band.removeprefix("b")
    if carrier or (channel.carrier_ghz and "carrier_ghz" not in channel.unused_keys()):
        yield "Carrier frequency", quantity(channel.carrier_ghz, "GHz")
    yield "Bandwidth", quantity(scenario.bandwidth_hz / 1e6, "MHz")
    numerology = f" (numerology {carrier.numerology})" if carrier and not carrier.is_lte else ""
    yield "Subcarrier spacing", quantity(frame.subcarrier_spacing_khz, "kHz") + numerology
    duplex = f"TDD, {frame.tdd_pattern}" if frame.tdd_pattern else "FDD"
    if "S" in (frame.tdd_pattern or ""):
        symbols = f"{carrier.special_slot}, " if carrier else ""
        duplex += f"; S slot {symbols}with {frame.special_share:.0%} of a D slot's data"
    yield "Duplexing", duplex
    yield "Slot (TTI)", f"{quantity(1e3 * frame.duration_s, 'ms')}, with {frame.slots} data symbols"
    yield "PRBs", f"{frame.subchannels}" + ("" if carrier else f", of {frame.subcarriers} subcarriers each")
    if frame.subbands > 1:
        yield "RBG size", f"{frame.subband_subchannels} PRBs ({frame.subbands} RBGs)"
    described = {"duration_s", "subchannels", "subcarriers", "slots", "subband_subchannels", "subcarrier_spacing_khz"}
    yield from _other_keys("frame", frame, described | {"tdd_pattern", "special_share"})


def _network(scenario: Scenario) -> Rows:
    network = scenario.network
    sites = network.sites or len(network.site_positions_m or [])
    layout = f"{sites} site{'s' * (sites > 1)} x {network.sectors} sector{'s' * (network.sectors > 1)}"
    if network.sites:
        wraps = network.wrap_around and sites > 1
        yield "Layout", f"Hexagonal grid, {layout}" + (", with wrap-around" if wraps else "")
        yield "Inter-site distance", quantity(network.site_distance_m, "m")
    else:
        positions = (f"({x:g}, {y:g})" for x, y in network.site_positions_m or [])
        yield "Layout", f"{layout}, at {listing(positions, MOST_VALUES)} m"
    column = f"TR 38.901 elements, {network.antenna_elements} in a column"
    pattern = "ITU-R M.2135 sector pattern" if network.antenna == "m2135" else column
    yield (
        "BS antenna",
        f"{pattern}, {network.tilt_deg:g}° downtilt" if network.sectors > 1 else "Omnidirectional, 0 dBi",
    )
    load = "As the neighbours schedule" if network.interference == "scheduled" else "Neighbours at full load"
    if network.cells > 1:
        yield "Inter-cell interference", f"{load}; the {network.faded_interferers} strongest interferers fade"
    described = {"sites", "sectors", "site_distance_m", "wrap_around", "site_positions_m", "antenna", "tilt_deg"}
    yield from _other_keys("network", network, described | {"antenna_elements", "interference", "faded_interferers"})


def _deployment(scenario: Scenario) -> Rows:
    channel, unused = scenario.channel, scenario.unused_channel_keys()
    yield from _network(scenario) if scenario.network.is_on else [("Layout", "One cell")]
    yield "UEs per cell", str(scenario.users)
    if channel.distances_m and not channel.is_replayed:
        yield "UE distances", f"{listing(map(show, channel.distances_m), 2 * MOST_VALUES)} m"
    elif not channel.is_replayed:
        uniform = "in distance" if channel.placement == "radius" and "placement" not in unused else "over the area"
        reach = "or more" if "radius_m" in unused else f"to {channel.radius_m:g} m"
        least = f"{channel.min_distance_m:g}" + (" m" if "radius_m" in unused else "")
        yield "UE drop", f"Uniform {uniform}, {least} {reach} from the site"
    if channel.has_standard_loss:
        places = f"{channel.indoor_share:.0%} indoors" if channel.indoor_share else "Outdoors"
        if "high_loss_share" not in unused:
            high_loss = f"{channel.high_loss_share:.0%} of them with high" if channel.high_loss_share else "with low"
            places += f", {high_loss} penetration loss"
        yield "UE location", places + (f"; {channel.car_share:.0%} of those outdoors in cars" * bool(channel.car_share))
    if "tx_power_dbm" not in unused:
        yield "BS transmit power", quantity(channel.tx_power_dbm, "dBm")
        if channel.noise_figure_db is not None:
            yield "UE noise figure", f"{channel.noise_figure_db:g} dB, over thermal noise of -174 dBm/Hz"
        yield "Noise power", f"{noise_power_dbm(scenario):.1f} dBm"


def _fast_fading(scenario: Scenario) -> str:
    channel = scenario.channel
    if channel.fading == "none" or is_own(channel.fading):
        parameters = "".join(f", {key} {show(value)}" for key, value in channel.fading_parameters.items())
        return "None" if channel.fading == "none" else f"Own model {channel.fading}{parameters}"
    kind = "Rayleigh"
    if channel.fading == "rice":
        factor_db = channel.rice_factor_db
        kind = "Rice with line of sight, else Rayleigh" if factor_db is None else f"Rice, K = {factor_db:g} dB"
    if not channel.has_multipath:
        return f"{kind}; {'independent between RBGs' if channel.is_selective else 'flat'}"
    spread = f", {channel.delay_spread_ns:g} ns delay spread" if channel.delay_profile.startswith("tdl") else ""
    samples = f"{channel.samples} sample{'s' * (channel.samples > 1)} per RBG"
    return f"{kind}; {channel.delay_profile.upper()}{spread}, {samples}"


def _antennas(scenario: Scenario) -> Rows:
    channel, unused = scenario.channel, scenario.unused_channel_keys()
    if scenario.has_matrices:
        antennas = f"{channel.transmit_antennas} at the BS x {channel.receive_antennas} at the UE"
        correlation = f", {channel.antenna_correlation} correlation (TS 38.101-4)"
        yield "Antennas", antennas + ("" if "antenna_correlation" in unused else correlation)
    elif "receive_antennas" not in unused:
        combining = ", maximum-ratio combining" if channel.receive_antennas > 1 else ""
        yield "Antennas", f"1 at the BS x {channel.receive_antennas} at the UE{combining}"


def _channel(scenario: Scenario) -> Rows:
    channel, unused = scenario.channel, scenario.unused_channel_keys()
    if trace := channel.sinr_trace or channel.matrix_trace:
        start = "; each UE from a random time" if channel.random_start else ""
        yield "Replayed SINR" if channel.sinr_trace else "Replayed channel matrices", f"{PurePath(trace).name}{start}"
    elif channel.has_standard_loss:
        extra = f", plus {channel.extra_loss_db:g} dB" if channel.extra_loss_db else ""
        yield "Path loss", f"{PATH_LOSSES[channel.path_loss]}, with LOS probability and shadowing{extra}"
    else:
        yield "Path loss", f"{channel.extra_loss_db:g} + {10 * channel.path_loss_exponent:g} log10(d / 1 m) dB"
        yield "Shadowing", f"Log-normal, {channel.shadowing_std_db:g} dB" if channel.shadowing_std_db else "None"
    if "fading" not in unused:
        yield "Fast fading", _fast_fading(scenario)
    if "doppler_hz" not in unused:
        speed = "" if channel.speed_kmh is None else f" ({channel.speed_kmh:g} km/h)"
        doppler_hz = channel.largest_doppler_hz
        yield "Doppler shift", "Slots fade independently" if doppler_hz is None else f"{doppler_hz:.3g} Hz{speed}"
    yield from _antennas(scenario)
    described = {"placement", "redraw", "radius_m", "min_distance_m", "distances_m", "tx_power_dbm", "noise_dbm"}
    described |= {"noise_figure_db", "bandwidth_mhz", "carrier_ghz", "path_loss", "path_loss_exponent", "extra_loss_db"}
    described |= {"shadowing_std_db", "indoor_share", "car_share", "high_loss_share", "receive_antennas", "fading"}
    described |= {"rice_factor_db", "fading_parameters", "delay_profile", "delay_spread_ns", "samples_per_subband"}
    described |= {"doppler_hz", "speed_kmh", "sinr_trace", "matrix_trace", "random_start", "trace_fading"}
    yield from _other_keys(
        "channel", channel, described | {"transmit_antennas", "antenna_correlation"} | HOW_A_TRACE_IS_READ
    )


def _link(scenario: Scenario) -> Rows:
    link, slot_s = scenario.link, scenario.frame.duration_s

    def in_whole_slots(time_s: float, least: int = 1) -> str:
        return quantity(1e3 * slot_s * max(least, whole_frames(time_s, slot_s)), "ms")

    several_layers = f"Single-user MIMO, rank adaptation up to {scenario.layers} layers, one codeword"
    yield "Transmission", several_layers if scenario.layers > 1 else "One layer"
    if scenario.has_matrices:
        yield "Receiver", link.receiver.upper()
    if link.uses_mcs_table:
        highest = "64QAM" if link.mcs_table == 1 else "256QAM"
        yield "MCS table", f"3GPP TS 38.214 Table 5.1.3.1-{link.mcs_table}, up to {highest}"
        yield "Link abstraction", "EESM, one MCS per transport block"
    else:
        yield "AMC table", AMC_TABLES.get(scenario.amc) or PurePath(scenario.amc).name
    if link.model == "real":
        yield (
            "CSI reports",
            f"Every {in_whole_slots(link.report_period_s)}, {in_whole_slots(link.report_delay_s, 0)} late",
        )
        olla = f"{100 * link.target_bler:g}% target BLER, {link.outer_loop_step_db:g} dB step"
        yield "OLLA", olla if link.outer_loop_step_db else "Off"
        harq = f"Chase combining, up to {link.max_retransmissions} retransmissions, " * bool(link.max_retransmissions)
        harq += f"{link.harq_processes} processes, " if link.harq_processes else ""
        yield "HARQ", f"{harq or 'No retransmissions, '}{in_whole_slots(link.round_trip_s)} round trip"
        recovery = f"Acknowledged mode: lost data returns after {in_whole_slots(link.recovery_delay_s)}"
        yield "RLC", recovery if link.recovery == "rlc" else "Unacknowledged mode: what HARQ loses stays lost"
    described = {"model", "mcs_table", "report_period_s", "report_delay_s", "target_bler", "outer_loop_step_db"}
    described |= {"round_trip_s", "max_retransmissions", "harq_processes", "recovery", "recovery_delay_s"}
    yield from _other_keys("link", link, described | {"max_layers", "receiver"})


def _arrivals(traffic: Traffic) -> str:
    rate, size = quantity(traffic.rate_mbps, "Mb/s"), f"packets of {traffic.packet_bytes} bytes"
    if is_own(traffic.model):
        parameters = "".join(f", {key} {show(value)}" for key, value in traffic.parameters.items())
        return f"Own model {traffic.model}{parameters}"
    periods = f"mean ON {1e3 * traffic.mean_on_s:g} ms, mean OFF {1e3 * traffic.mean_off_s:g} ms"
    return {
        "full-buffer": "Full buffer",
        "poisson": f"Poisson, {rate}, {size}",
        "constant": f"Constant bit rate, {rate}, {size}",
        "on-off": f"ON-OFF, {periods}, {traffic.min_rate_mbps:g} to {traffic.max_rate_mbps:g} Mb/s when ON, {size}",
        "ftp3": f"FTP model 3 (TR 36.889), {rate}, files of {quantity(traffic.file_bytes / 1e6, 'MB')}",
        "xr": f"XR video (TR 38.838), {rate}, {traffic.pictures_per_s:g} frames/s",
        "video": (
            f"Video, {rate}, {traffic.pictures_per_s:g} frames/s, GOP of {traffic.gop_pictures}, I frames "
            f"{traffic.intra_ratio:g} times the size of P frames, packets of up to {traffic.packet_bytes} bytes"
        ),
        "voip": "VoIP (NGMN), 40 bytes every 20 ms while talking",
        "trace": "Replayed packet trace" + ", each UE from a random time" * traffic.random_start,
    }[traffic.model]


def _requirements(flow: Flow) -> Iterator[str]:
    traffic = flow.traffic
    if flow.five_qi:
        yield f"5QI {flow.five_qi}"
    if traffic.deadline_s and not traffic.is_full_buffer:
        whole = " (the 5QI's whole budget)" if traffic.deadline_s == flow.delay_budget_s else ""
        yield f"delay budget {quantity(1e3 * traffic.deadline_s, 'ms')}{whole}"
        yield f"late packets are {'dropped' if traffic.late == 'drop' else 'delivered'}"
        yield f"satisfied above {100 * traffic.satisfied_on_time:g}% in time"
    if traffic.buffer_packets and not traffic.is_full_buffer:
        yield f"buffer of {traffic.buffer_packets} packets"
    if flow.guaranteed_mbps:
        yield f"GBR {quantity(flow.guaranteed_mbps, 'Mb/s')}"
    if flow.limit_mbps:
        yield f"at most {quantity(flow.limit_mbps, 'Mb/s')}"
    if flow.weight != 1:
        yield f"weight {flow.weight:g}"


def _traffic(scenario: Scenario) -> Rows:
    """Rates are those of one UE."""
    for number, (users, group) in enumerate(scenario.members() if scenario.groups else []):
        shares = f"; at least {100 * group.min_share:g}% of the PRBs" * (group.min_share > 0)
        shares += f"; at most {100 * group.max_share:g}% of the PRBs" * (group.max_share < 1)
        yield f"Group {group.name or number}", f"{users.stop - users.start} UEs per cell{shares}"
    kinds = scenario.flow_kinds()
    for kind in (kind for kind in kinds if kind.size):
        whose = f" ({kind.name or f'group {kind.group}'})" if kinds[1:] else ""
        yield f"Traffic per UE{whose}", _arrivals(kind.flow.traffic)
        if requirements := list(_requirements(kind.flow)):
            yield f"QoS{whose}", capitalised(", ".join(requirements))


def _scheduling(scenario: Scenario, shows_utility: bool) -> Rows:
    average, utility = scenario.average, scenario.utility
    window = quantity(1e3 * average.window_frames * scenario.frame.duration_s, "ms")
    counted = f" of {average.counts} bits" if scenario.link.model == "real" else ""
    idle = f"; it {average.idle}s while the buffer is empty" if scenario.has_queues else ""
    yield "Average rate", f"Exponential average{counted} over {window} ({average.window_frames:g} slots){idle}"
    if shows_utility or utility.name != "logarithmic":
        detail = {"alpha-fair": f", alpha = {utility.alpha:g}", "exponential": f", scale {utility.scale_bits:g} bits"}
        yield "Utility", capitalised(utility.name) + detail.get(utility.name, "")


def _constants_of(case: Case) -> dict[str, Any]:
    """The numbers that a scheduler's parameters default to."""
    defaults = {key: parameter.default for key, parameter in registry.parameters_of(case.entry.cls).items()}
    if isinstance(case.entry.source, str) and case.point.scenario.has_deadlines:
        defaults.pop("delay_target_s", None)  # the delay budgets take its place
    return {key: value for key, value in defaults.items() if type(value) in (int, float)}


def _options_of(case: Case) -> str:
    """A scheduler's settings, such as `Whole RBGs, one at a time; window 500 slots`."""
    options = _constants_of(case) | case.entry.parameters
    options.pop("block_size", None)
    is_whole, by_block = options.pop("whole_subbands", False), options.pop("turn", None) == "block"
    grants = "whole RBGs" if is_whole else f"blocks of {case.entry.block_size:g} REs" if case.entry.block_size else ""
    if by_block and (grants or case.point.scenario.frame.subbands > 1):
        grants = f"{grants or 'RBGs'}, one at a time"
    parts = [grants]
    for key, value in options.items():
        words, unit = key_name_and_unit(key)
        by_group = ", ".join(f"{name}: {one}" for name, one in value.items()) if isinstance(value, dict) else None
        parts.append(f"{words} {by_group or quantity(value, unit)}")
    text = "; ".join(filter(None, parts)) or "default settings"
    if case.tuning:
        return f"Tuned: {case.tuning['allocator']}; {text}" if case.tuning["strongest"] else f"Tuned: {text}"
    return capitalised(text)


def _runs(scenario: Scenario, runs: int) -> Rows:
    slot_s, measured = scenario.frame.duration_s, scenario.measured_frames
    yield "Measured time per run", f"{quantity(measured * slot_s, 's')} ({measured} slots)"
    if scenario.warmup_frames:
        yield "Warm-up", quantity(scenario.warmup_frames * slot_s, "s")
    yield "Independent runs (drops)", str(runs)
    yield "Seed", str(scenario.seed)


def _simplifications(scenario: Scenario) -> Rows:
    channel = scenario.channel
    if channel.is_replayed:
        yield "Mobility", "Only as far as the replayed channel has it; no handover"
    elif channel.redraw == "frame":
        yield "Mobility", "None, but every slot is a new drop"
    else:
        speed = "; their speed sets only the Doppler shift" if channel.speed_kmh else ""
        yield "Mobility", f"UEs do not move{speed}. No handover"
    yield "Direction", "Downlink data only, with a fixed control overhead and no power control"
    if scenario.cells == 1 and not channel.is_replayed:
        yield "Neighbour cells", "None are simulated"
    if scenario.has_matrices and channel.transmit_antennas > 1:
        interferers = "; interferers are not beamformed" if scenario.cells > 1 else ""
        yield "Precoding", f"Wideband eigenvectors without a codebook; ideal channel estimation{interferers}"
    if scenario.link.model == "real":
        yield "Feedback", "The MCS follows the reported SINR, not quantised to a CQI. No report or ACK is lost"
        if scenario.link.max_retransmissions:
            yield "Retransmissions", "A UE may get a new transport block in the same slot as a retransmission"
    else:
        per_rbg = "" if scenario.link.uses_mcs_table or scenario.frame.subbands == 1 else ", an MCS for each RBG"
        yield "Link adaptation", f"Ideal: the channel is known{per_rbg}, and there are no block errors"
    if scenario.link.uses_mcs_table:
        yield "Transport block size", "REs x spectral efficiency, not rounded to the sizes of TS 38.214"
    if scenario.has_queues:
        yield "Processing delay", "None at the BS or the UE is added to the packet delay"
    yield "Higher layers", "No protocol headers and no TCP"


def _rows_at(scenario: Scenario, carrier: Carrier | None, runs: int, shows_utility: bool) -> Iterator[ParameterRow]:
    by_topic = (
        _carrier(scenario, carrier),
        _deployment(scenario),
        _channel(scenario),
        _link(scenario),
        _traffic(scenario),
        _scheduling(scenario, shows_utility),
        _runs(scenario, runs),
        _simplifications(scenario),
    )
    for topic, rows in zip(TOPICS, by_topic, strict=True):
        yield from (ParameterRow(topic, name, value) for name, value in rows)


def _merged(rows: Iterable[ParameterRow]) -> list[ParameterRow]:
    """One row for each parameter, with every value that it takes in the sweep."""
    values: dict[tuple[str, str], dict[str, None]] = {}
    for topic, name, value in rows:
        values.setdefault((topic, name), {})[value] = None
    merged = [
        ParameterRow(*key, listing(taken, MOST_VALUES, " | " if any(set(one) & set(",;") for one in taken) else ", "))
        for key, taken in values.items()
    ]
    return sorted(merged, key=lambda row: TOPICS.index(row.topic))


def parameters_of(campaign: Campaign) -> list[ParameterRow]:
    """The table's rows for a campaign."""
    study, rows = campaign.study, list[ParameterRow]()
    shows_utility = study.goal == "utility_sum" or any(case.entry.source == "optimal" for case in campaign.cases)
    rows += [ParameterRow("Scheduling", case.name, _options_of(case)) for case in campaign.cases]
    for point in {id(case.point): case.point for case in campaign.cases}.values():
        rows += _rows_at(point.scenario, point.carrier, study.runs, shows_utility)
    return _merged(rows)


def _scenario_at(config: Mapping[str, Any], point: Mapping[str, Any]) -> Scenario:
    data = deepcopy({key: value for key, value in config.items() if key in Scenario.model_fields})
    for dotted_key, value in point.items():
        *path, key = dotted_key.split(".")
        section: Any = data
        for step in path:
            section = section[int(step) if isinstance(section, list) else step]
        section[key] = value
    return Scenario.model_validate(data)


def stored_parameters(manifest: Mapping[str, Any]) -> list[ParameterRow]:
    """The table's rows for a result folder.

    A folder from before 1.3 has none, so they are derived from its resolved config, without the schedulers' options.
    That fails for a sweep over lists, such as of distances, and the table is then empty.
    """
    try:
        if "parameters" in manifest:
            return [ParameterRow(*map(str, row)) for row in manifest["parameters"]]
        points = {repr(case["point"]): case["point"] for case in manifest["cells"]}.values()
        scenarios = [_scenario_at(manifest["config"], point) for point in points]
    except (ValueError, LookupError, TypeError):
        return []
    shows_utility = manifest.get("goal", "utility_sum") == "utility_sum"
    return _merged(row for scenario in scenarios for row in _rows_at(scenario, None, manifest["runs"], shows_utility))
