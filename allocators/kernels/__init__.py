"""The compiled solvers for one frame (private).

    frame, curves                  a problem's layout in memory, and all that depends on the utility
    ranking, level, vectors        searches and loops that the algorithms share
    fluid, blocks, pf_mux          the algorithms of the paper
    optimal                        the exact optimum on a flat band
    forest, tree, rounding         the optimum with subbands, which `subbands` calls for a batch
    priority, triage               the inner loops of the baselines
    inputs                         checks and sums over a problem's arrays

Every algorithm repeats the loop over a batch, as Numba cannot cache a kernel that is handed a function. The kernels
named `solve_*` take a `Batch`, the block size `unit` (0 for a fluid), the id of a custom utility's callback, scratch
space from `new_scratch`, and `out`, which receives the resource units by (rows, users).
"""
