"""How many runs and allocators one call of `simulate` should take. The division never changes a result."""

from collections.abc import Collection

from simulator.metrics.bounds.resources import sample_frames
from simulator.settings.scenario import Scenario

# Larger batches spread Python's cost per frame over more runs, and take more memory. These round numbers limit the
# size of a run times the runs, that times the allocators, and the bytes of the ceiling's sample of the channel.
MOST_SIZE, MOST_SIZE_OF_ALL, MOST_SAMPLE_BYTES = 4000, 300_000, 2**27
MATRIX_SIZE = 4  # a round number for how much larger channel matrices make a run


def run_size(scenario: Scenario) -> int:
    """Cells x flows x subbands. The time and the memory of one frame of one run grow with it."""
    size = scenario.cells * scenario.flows_per_cell * scenario.frame.subbands
    return MATRIX_SIZE * size if scenario.has_matrices else size


def fixed_size(scenario: Scenario) -> int:
    """The overhead of one allocator's frame, as the `run_size` that would take as long.

    It keeps slow studies from being cut into tasks of single runs. Only its order of magnitude matters.
    """
    if scenario.has_contracts:  # their schedulers make hundreds of calls to NumPy in a frame
        return 10_000
    return 1000 if scenario.frame.subbands > 1 or scenario.link.uses_mcs_table else 100


def shares_costly_work(scenario: Scenario, metrics: Collection[str]) -> bool:
    """Whether one call works out a bound or MIMO's SINR for all its allocators, so that they should stay together."""
    if scenario.has_matrices and not scenario.network.is_coupled:
        return True
    return any(name in metrics for name in ("ceiling_share", "guarantee_headroom", "late_rate_floor"))


def most_runs_at_once(scenario: Scenario, metrics: Collection[str]) -> int:
    size = run_size(scenario)
    most_size = MOST_SIZE if scenario.frames >= 50 else 5 * MOST_SIZE  # few frames are drawn at a time
    runs = most_size // max(size, 8)
    if {"ceiling_share", "guarantee_headroom"}.intersection(metrics):
        runs = min(runs, MOST_SAMPLE_BYTES // (size * sample_frames(scenario)))
    return max(1, runs)


def most_allocators_at_once(scenario: Scenario, runs: int) -> int:
    return max(1, MOST_SIZE_OF_ALL // (runs * run_size(scenario)))
