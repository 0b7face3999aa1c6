"""The exact allocator. `kernels/optimal.py` has the method."""

from allocators.algorithms.compiled import CompiledAllocator
from allocators.kernels.optimal import solve_optimal


class Optimal(CompiledAllocator):
    """The exact optimum for any backlogs and any concave utility, fluid or in blocks."""

    _name, _kernel = "optimal", solve_optimal
