"""The exact allocator, the algorithms of the paper, and the long-run ceiling. Their loops are in `kernels`."""
