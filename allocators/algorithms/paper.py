"""The algorithms of Lee, Huang and Chen (DOI 10.1109/TVT.2012.2185719), and their two rivals.

Each works on one frame (slot) of a flat band. User i has the quality c(i) and the backlog q(i), and the aim is to

    maximise the sum of U(i)(min(c(i) r(i), q(i))),   with resource units (REs) r(i) >= 0 that add up to `total`.

The answer r has shape (users,), or (problems, users) for a batch. A *fluid* algorithm gives any amounts, and the others
multiples of `block_size`. docs/reference/algorithms.md has the costs,
and docs/background/reproduction.md the corrections to the pseudocode.
"""

from allocators.algorithms.compiled import CompiledAllocator
from allocators.kernels import blocks, fluid, pf_mux


class _Fluid(CompiledAllocator):
    """An algorithm for a resource that divides without limit."""

    def _check_block_size(self) -> None:
        super()._check_block_size()
        if self.block_size is not None:
            raise ValueError(f"{self._name} is a fluid allocator and takes no block_size; optimal does")


class _Blocks(CompiledAllocator):
    """An algorithm that gives out whole blocks of `block_size` resource units."""

    def _check_block_size(self) -> None:
        super()._check_block_size()
        if self.block_size is None:
            raise ValueError(f"{self._name} needs a block_size")


class Ea(_Fluid):
    """Elastic allocation: full buffers, fluid. Overspends when a user should get nothing.

    It solves c(i) U'(i)(c(i) r(i)) = u for all users, with the one marginal utility u at which the r(i) add up to the
    total. Negative shares are then set to 0. Lee, Huang and Chen (2012) take it from earlier work, as Algorithm 1.
    """

    _name, _kernel, _for_finite_backlogs, _may_overspend = "ea", fluid.solve_ea, "gea", True

    def _check_applies(self, full_buffers: bool, custom_utility: bool) -> None:
        super()._check_applies(full_buffers, custom_utility)
        if custom_utility:
            raise ValueError("ea inverts the marginal below 0, where a custom utility is undefined; use mea")


class Mea(_Fluid):
    """Modified EA: optimal for full buffers, fluid.

    It repeats EA without the users whose shares were negative, until none is. This is water-filling, and
    Algorithm 2 of Lee, Huang and Chen (2012).
    """

    _name, _kernel, _for_finite_backlogs = "mea", fluid.solve_mea, "gea"


class Gea(_Fluid):
    """Generalised EA: optimal for any backlogs, fluid.

    At the marginal utility u, a user demands the r with c U'(c r) = u, clipped to between 0 and backlog / c. GEA lowers
    u from event to event, at which a user starts or its queue empties, until the demands add up to the total.
    This is Algorithm 3 of Lee, Huang and Chen (2012).
    """

    _name, _kernel = "gea", fluid.solve_gea


class Sa(_Blocks):
    """Sequential allocation: optimal for any backlogs, one block at a time.

    Each block of B units goes to the user with the largest U(min(c (r + B), backlog)) - U(c r), where r is what it has
    so far. This greedy rule is from Lee, Huang and Chen (2012).
    """

    _name, _kernel = "sa", blocks.solve_sa


class Rbea(_Blocks):
    """Resource-block EA: optimal for full buffers, many blocks at a time.

    It takes the least gain of any user's next block, and gives out all blocks that gain at least as much. If there are
    too few left for that, that user gets no more. This is Algorithm 4 of Lee, Huang and Chen (2012).
    """

    _name, _kernel, _for_finite_backlogs = "rbea", blocks.solve_rbea, "grbea"


class Grbea(_Blocks):
    """Generalised RBEA: optimal for any backlogs, many blocks at a time.

    It is RBEA in which a user's last block may be partly filled, and gains less. This is Algorithm 5 of
    Lee, Huang and Chen (2012).
    """

    _name, _kernel = "grbea", blocks.solve_rbea


class MeaSa(_Blocks):
    """MEA rounded down, the rest by SA: nearly optimal for full buffers.

    Each user starts with floor(r / block size) blocks of its fluid optimum r, as in Lee, Huang and Chen (2012).
    """

    _name, _kernel, _for_finite_backlogs = "mea+sa", blocks.solve_mea_sa, "gea+sa"


class GeaSa(_Blocks):
    """GEA rounded down, the rest by SA: nearly optimal for any backlogs.

    Each user starts with floor(r / block size) blocks of its fluid optimum r, as in Lee, Huang and Chen (2012).
    """

    _name, _kernel = "gea+sa", blocks.solve_gea_sa


class PfMux(_Blocks):
    """Proportional fair multiplexing: a heuristic that shares one subchannel at a time.

    It ranks the users by marginal utility, which for the logarithm is quality / average rate. A subchannel's (PRB's)
    slots (OFDM symbols) are split evenly among the top 2^a users, for the largest a whose mean quality and utility
    increment are both at least those of a - 1. Lee, Huang and Chen (2012) compare their algorithms with it.

    Args:
        block_size: the resource units (REs) in one slot of one subchannel.
        slots: the blocks in a subchannel.
        refresh: if True, the ranking counts what the users got on earlier subchannels.
    """

    _name, _kernel = "pf-mux", pf_mux.solve_pf_mux

    def __init__(self, block_size: float = 25, slots: int = 10, refresh: bool = False) -> None:
        super().__init__(block_size)
        if not 1 <= slots <= 10**9 or slots != int(slots):
            raise ValueError(f"slots must be a whole number, 1 or more, got {slots!r}")
        self._kernel_options = (int(slots), bool(refresh))
