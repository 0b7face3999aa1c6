"""The translation of `carrier`, `duration_s` and `warmup_s` into the keys of a scenario.

The simulator knows none of the three. A carrier *fixes* the keys of the resource grid, so a config that contradicts
one is refused. It also gives *defaults* for the channel, the link and the average rate, which any key of the config
replaces. `rbg_defaults.py` has those for the schedulers.
"""

import math
from typing import Any

from experiments.config.carrier import FDD, SUBCARRIERS_PER_PRB, Carrier
from experiments.config.model import FIXED_BY_CARRIER, TranslatedKeys, fault_at, validated
from experiments.files.yaml_tree import Node
from simulator import Scenario
from simulator.backend import MAX_FRAMES, samples_needed, whole_frames

DURATION_S, WARMUP_S = 1.0, 0.2  # the defaults with a carrier; the warm-up is two windows of the average rate
LARGEST_WARMUP_SHARE = 0.2  # of a run whose `frames` are given, or come from a trace
AVERAGE_WINDOW_S = 0.1
SLOT_AT_30_KHZ_S = 0.0005


def _fixed_values(carrier: Carrier) -> dict[str, Any]:
    """The resource grid, by dotted key."""
    values = {
        "frame.duration_s": carrier.slot_s,
        "frame.subchannels": carrier.prbs,
        "frame.subcarriers": SUBCARRIERS_PER_PRB,
        "frame.slots": carrier.data_symbols,
        "frame.subband_subchannels": carrier.rbg_prbs,
        "frame.subcarrier_spacing_khz": carrier.scs_khz,
        "frame.tdd_pattern": None if carrier.tdd == FDD else carrier.tdd,
        "channel.carrier_ghz": carrier.frequency_ghz,
        "channel.bandwidth_mhz": carrier.bandwidth_mhz,
    }
    return values | {"frame.special_share": carrier.special_share} if "S" in carrier.tdd else values


def _channel_defaults(carrier: Carrier, given: dict[str, Any]) -> dict[str, Any]:
    """An urban macro cell of TR 38.901. A default is left out where a `given` key of `channel` asks for another model.

    The values are those of nr-cell and lte-cell, but no wall has a high loss, and FR2 has the UMa delay spread for
    28 GHz. The radius is ours: a lone cell has no antenna gain, and at 100 MHz about 1% of the UEs within it are out
    of reach. In FR2 the cell is smaller and outdoors, for the same reason.
    """
    is_fr2 = carrier.frequency_range == "FR2"
    defaults: dict[str, Any] = {
        "tx_power_dbm": 46 if carrier.is_lte else 49,
        "radius_m": 100 if is_fr2 else 175,
        "delay_profile": "tdl-c",
        "delay_spread_ns": 266 if is_fr2 else 363,
    }
    if "noise_dbm" not in given:
        defaults["noise_figure_db"] = 9
    if given.get("doppler_hz") is None:
        defaults["speed_kmh"] = 3
    if given.keys().isdisjoint({"path_loss_exponent", "shadowing_std_db"}):
        defaults["path_loss"] = "uma"
    path_loss = str(given.get("path_loss", defaults.get("path_loss", "power-law"))).lower().replace("_", "-")
    if path_loss != "power-law":
        defaults["min_distance_m"] = 10 if path_loss.endswith("umi") else 35
    if path_loss in ("uma", "umi") and not is_fr2:
        defaults |= {"indoor_share": 0.8, "high_loss_share": 0}
    return {f"channel.{key}": value for key, value in defaults.items()}


def _link_defaults(carrier: Carrier) -> dict[str, Any]:
    """The real link. NR's lags are those of nr-cell, and shrink with a slot that is shorter than its 0.5 ms."""
    scale = min(1, carrier.slot_s / SLOT_AT_30_KHZ_S)
    return {
        "link.model": "real",
        "link.mcs_table": 1 if carrier.is_lte else 2,
        "link.report_period_s": 0.005 * scale,
        "link.report_delay_s": 0.006 * scale,
        "link.round_trip_s": 0.008 if carrier.is_lte else 0.004 * scale,
        "link.harq_processes": carrier.harq_processes,
        "amc": carrier.standard,
        "average.window_frames": round(AVERAGE_WINDOW_S / carrier.slot_s),
        "average.idle": "decay",
        "average.counts": "granted",
    }


class Translation:
    """Rewrites the settings of one point of a sweep, in two steps, between which a replayed trace is read.

    Args:
        data: the point's settings as nested dicts. The translated keys leave it, and those that they imply enter.
        root: the config, which gives a fault its place.
    """

    def __init__(self, data: dict[str, Any], root: Node) -> None:
        self._data, self._root = data, root
        given = {key: data.pop(key) for key in TranslatedKeys.model_fields if key in data}
        self.keys = validated(TranslatedKeys, given, root)
        self.carrier = self.keys.carrier if "carrier" in given else None
        self.implied: dict[str, Any] = {}
        """The carrier's value for each dotted key, even where the config replaces it."""
        self.notes: list[str] = []
        """What the user is told about the defaults."""
        if self.carrier:
            for key, value in _fixed_values(self.carrier).items():
                self._fix(key, value)
            defaults = _channel_defaults(self.carrier, data.get("channel", {})) | _link_defaults(self.carrier)
            for key, value in defaults.items():
                self._default(key, value)
        self._set_times()

    def _place_of(self, dotted_key: str) -> tuple[dict[str, Any], str]:
        section, _, key = dotted_key.rpartition(".")
        return self._data.setdefault(section, {}) if section else self._data, key

    def _default(self, dotted_key: str, value: Any) -> None:
        section, key = self._place_of(dotted_key)
        section.setdefault(key, value)
        self.implied[dotted_key] = value

    def _given(self, dotted_key: str) -> Any:
        """The validated value of one key of the config."""
        name, key = dotted_key.split(".")
        alone = validated(Scenario, {name: {key: self._data[name][key]}}, self._root)
        return getattr(getattr(alone, name), key)

    def _fix(self, dotted_key: str, value: Any) -> None:
        section, key = self._place_of(dotted_key)
        given = self._given(dotted_key) if key in section else value
        is_number = isinstance(given, int | float) and isinstance(value, int | float)
        if given != value and not (is_number and math.isclose(given, value, rel_tol=2e-3)):  # such as 0.714 for 10/14
            shown = f"{value:.4g}" if isinstance(value, float) else value or FDD
            advice = f"remove this key, and set carrier.{FIXED_BY_CARRIER[dotted_key]} to change it"
            if dotted_key == "frame.duration_s":
                advice += ". The top-level `duration_s` gives the length of a run"
            raise fault_at(self._root, dotted_key.split("."), f"the carrier makes it {shown}; {advice}")
        section[key] = self.implied[dotted_key] = value

    def _slots(self, key: str, time_s: float) -> int:
        has_slot = "duration_s" in self._data.get("frame", {})
        slot_s = self._given("frame.duration_s") if has_slot else Scenario().frame.duration_s
        slots = whole_frames(time_s, slot_s)
        if slots > MAX_FRAMES or (key == "duration_s" and slots == 0):
            limits = f"1 to {MAX_FRAMES:,} slots of {1e3 * slot_s:g} ms"
            raise fault_at(self._root, [key], f"{time_s:g} s is out of range: a run has {limits}")
        return slots

    def _set_slots(self, key: str, slots: int, because: str) -> None:
        if self._data.setdefault(key, slots) != slots:
            raise fault_at(self._root, [key], f"{because} makes it {slots}; keep one of the two keys")

    def _set_times(self) -> None:
        """`duration_s` counts from the end of the warm-up, while `frames` includes it."""
        if self.keys.warmup_s is not None:
            self._set_slots("warmup_frames", self._slots("warmup_s", self.keys.warmup_s), "warmup_s")
        # The default warm-up takes only what a replayed trace has to spare, which is not known yet.
        if self.keys.duration_s is not None and (not self.carrier or "warmup_frames" in self._data):
            self._set_duration(self.keys.duration_s)

    def _set_duration(self, duration_s: float) -> None:
        given = {"frames": MAX_FRAMES, "warmup_frames": self._data.get("warmup_frames", 0)}
        warmup_frames = validated(Scenario, given, self._root).warmup_frames
        self._set_slots("frames", warmup_frames + self._slots("duration_s", duration_s), "duration_s")

    def _frames(self) -> int:
        given = {"frames": self._data["frames"]} if "frames" in self._data else {}
        return validated(Scenario, given, self._root).frames

    def _default_times(self, carrier: Carrier) -> None:
        """The warm-up and the length that a config with a carrier leaves open. A trace has set `frames` by now."""
        duration_s, has_length = self.keys.duration_s, "frames" in self._data
        if "warmup_frames" not in self._data:
            slots = usual_slots = whole_frames(WARMUP_S, carrier.slot_s)
            if has_length and duration_s is None:
                slots = min(slots, int(LARGEST_WARMUP_SHARE * self._frames()))
            elif has_length and duration_s is not None:
                slots = min(slots, max(0, self._frames() - self._slots("duration_s", duration_s)))
            self._default("warmup_frames", slots)
            if slots < usual_slots:
                whole = "run" if "frames" in self._root.value else "trace"
                self.notes.append(
                    f"The warm-up is cut from the usual {WARMUP_S:g} s to {slots * carrier.slot_s:g} s: "
                    f"{slots:,} of the {whole}'s {self._frames():,} slots go unmeasured. Set warmup_s to choose."
                )
        if duration_s is not None or not has_length:
            if "frames" not in self._root.value:
                self._data.pop("frames", None)  # the trace's length, of which `duration_s` may take a part
            self._set_duration(duration_s or DURATION_S)

    def in_own_terms(self, advice: str) -> str:
        """A message of the simulator, with the carrier's key for the RBG size in place of the frame's."""
        return advice.replace("frame.subband_subchannels", "carrier.rbg_prbs") if self.carrier else advice

    def scenario(self) -> Scenario:
        """The validated scenario, with the defaults that depend on the run's length and on the channel."""
        if self.carrier:
            self._default_times(self.carrier)
        if self.keys.warmup_s is not None and self._data["warmup_frames"] >= self._frames():
            message = f"leaves none of the {self._frames()} slots to measure; give duration_s too"
            raise fault_at(self._root, ["warmup_s"], message)
        if not self.carrier:
            return validated(Scenario, self._data, self._root)
        scenario = validated(Scenario, self._data, self._root)
        if not scenario.channel.has_multipath:
            return scenario
        self._default("channel.samples_per_subband", samples_needed(scenario.channel, scenario.frame))
        return validated(Scenario, self._data, self._root)
