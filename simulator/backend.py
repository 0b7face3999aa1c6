"""The one door through which `experiments` reaches what is private in this package. It is not public API."""

from simulator.costs import Cost, measure_costs
from simulator.draws import Draws
from simulator.driver import check_allocator_fits
from simulator.metrics.catalogue import FLAGS, METRICS, ON_REQUEST, STANDARD, checked_metrics, own_metrics
from simulator.metrics.ceiling import ACCURACY as CEILING_ACCURACY
from simulator.metrics.ceiling import sample_frames as ceiling_sample_frames
from simulator.objective import Objective
from simulator.queues.delays import bin_delays_frames
from simulator.radio.layout import site_positions
from simulator.settings.amc import AMC_TABLES, threshold_db_for
from simulator.settings.frame import Frame
from simulator.settings.scenario import MAX_FRAMES, UTILITIES
from simulator.settings.sections import Real, Section, SettingError, SettingWarning, Whole, is_own
from simulator.timing import decision_times_ms, record_frames, recorded_runs
from simulator.traffic.models import MODELS as TRAFFIC_MODELS

__all__ = [
    "AMC_TABLES",
    "CEILING_ACCURACY",
    "FLAGS",
    "MAX_FRAMES",
    "METRICS",
    "ON_REQUEST",
    "STANDARD",
    "TRAFFIC_MODELS",
    "UTILITIES",
    "Cost",
    "Draws",
    "Frame",
    "Objective",
    "Real",
    "Section",
    "SettingError",
    "SettingWarning",
    "Whole",
    "bin_delays_frames",
    "ceiling_sample_frames",
    "check_allocator_fits",
    "checked_metrics",
    "decision_times_ms",
    "is_own",
    "measure_costs",
    "own_metrics",
    "record_frames",
    "recorded_runs",
    "site_positions",
    "threshold_db_for",
]
