"""The algorithms of Lee, Huang and Chen (DOI 10.1109/TVT.2012.2185719), and their two rivals.

docs/algorithms.md describes each, and where the code departs from the printed pseudocode.
"""

from allocators.algorithms.compiled import CompiledAllocator
from allocators.kernels import blocks, fluid, pf_mux


class _Fluid(CompiledAllocator):
    def _check_block_size(self) -> None:
        super()._check_block_size()
        if self.block_size is not None:
            raise ValueError(f"{self._name} is a fluid allocator and takes no block_size; optimal does")


class _Blocks(CompiledAllocator):
    def _check_block_size(self) -> None:
        super()._check_block_size()
        if self.block_size is None:
            raise ValueError(f"{self._name} needs a block_size")


class Ea(_Fluid):
    """Elastic allocation: full buffers, fluid. Overspends when a user should get nothing."""

    _name, _kernel, _for_finite_backlogs, _may_overspend = "ea", fluid.solve_ea, "gea", True

    def _check_applies(self, full_buffers: bool, custom_utility: bool) -> None:
        super()._check_applies(full_buffers, custom_utility)
        if custom_utility:
            raise ValueError("ea inverts the marginal below 0, where a custom utility is undefined; use mea")


class Mea(_Fluid):
    """Modified EA: optimal for full buffers, fluid."""

    _name, _kernel, _for_finite_backlogs = "mea", fluid.solve_mea, "gea"


class Gea(_Fluid):
    """Generalised EA: optimal for any backlogs, fluid."""

    _name, _kernel = "gea", fluid.solve_gea


class Sa(_Blocks):
    """Sequential allocation: optimal for any backlogs, one block at a time."""

    _name, _kernel = "sa", blocks.solve_sa


class Rbea(_Blocks):
    """Resource-block EA: optimal for full buffers, many blocks at a time."""

    _name, _kernel, _for_finite_backlogs = "rbea", blocks.solve_rbea, "grbea"


class Grbea(_Blocks):
    """Generalised RBEA: optimal for any backlogs, many blocks at a time."""

    _name, _kernel = "grbea", blocks.solve_rbea


class MeaSa(_Blocks):
    """MEA rounded down, the rest by SA: nearly optimal for full buffers."""

    _name, _kernel, _for_finite_backlogs = "mea+sa", blocks.solve_mea_sa, "gea+sa"


class GeaSa(_Blocks):
    """GEA rounded down, the rest by SA: nearly optimal for any backlogs."""

    _name, _kernel = "gea+sa", blocks.solve_gea_sa


class PfMux(_Blocks):
    """Proportional fair multiplexing: a heuristic that shares one subchannel at a time.

    A block is one slot, and a subchannel has `slots` of them. With `refresh`, the ranking counts
    what the users got on earlier subchannels.
    """

    _name, _kernel = "pf-mux", pf_mux.solve_pf_mux

    def __init__(self, block_size: float = 25, slots: int = 10, refresh: bool = False) -> None:
        super().__init__(block_size)
        if not 1 <= slots <= 10**9 or slots != int(slots):
            raise ValueError(f"slots must be a whole number, 1 or more, got {slots!r}")
        self._kernel_options = (int(slots), bool(refresh))
