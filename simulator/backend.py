"""The private names of this package that `experiments` uses. It imports no others. They are not public API."""

from simulator.common.records import to_db
from simulator.loop.batching import fixed_size, most_allocators_at_once, most_runs_at_once, run_size, shares_costly_work
from simulator.loop.timing import decision_times_ms, record_frames, recorded_runs
from simulator.metrics.bounds.resources import ACCURACY as CEILING_ACCURACY
from simulator.metrics.catalogue import (
    FLAGS,
    METRICS,
    ON_REQUEST,
    STANDARD,
    checked_metrics,
    metrics_that_apply,
    own_metrics,
)
from simulator.queues.delays import bin_delays_frames
from simulator.radio.base import noise_power_dbm, snr_at_unit_gain
from simulator.radio.layout import site_positions
from simulator.settings.frame import Frame, tdd_letters
from simulator.settings.groups import Flow
from simulator.settings.inputs import MATRIX_AXES, SINR_AXES, ChannelArray, frames_in_array, with_all_axes
from simulator.settings.link import AMC_TABLES, threshold_db_for, whole_frames
from simulator.settings.radio import samples_needed
from simulator.settings.scenario import MAX_FRAMES, UTILITIES
from simulator.settings.sections import Real, Section, SettingError, SettingWarning, Whole, is_own, one_of
from simulator.settings.traffic import Traffic
from simulator.state.draws import Draws
from simulator.state.driver import check_allocator_fits
from simulator.state.objective import Objective
from simulator.traffic.arrivals import MODELS as TRAFFIC_MODELS

__all__ = [
    "AMC_TABLES",
    "CEILING_ACCURACY",
    "FLAGS",
    "MATRIX_AXES",
    "MAX_FRAMES",
    "METRICS",
    "ON_REQUEST",
    "SINR_AXES",
    "STANDARD",
    "TRAFFIC_MODELS",
    "UTILITIES",
    "ChannelArray",
    "Draws",
    "Flow",
    "Frame",
    "Objective",
    "Real",
    "Section",
    "SettingError",
    "SettingWarning",
    "Traffic",
    "Whole",
    "bin_delays_frames",
    "check_allocator_fits",
    "checked_metrics",
    "decision_times_ms",
    "fixed_size",
    "frames_in_array",
    "is_own",
    "metrics_that_apply",
    "most_allocators_at_once",
    "most_runs_at_once",
    "noise_power_dbm",
    "one_of",
    "own_metrics",
    "record_frames",
    "recorded_runs",
    "run_size",
    "samples_needed",
    "shares_costly_work",
    "site_positions",
    "snr_at_unit_gain",
    "tdd_letters",
    "threshold_db_for",
    "to_db",
    "whole_frames",
    "with_all_axes",
]
