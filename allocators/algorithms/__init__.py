"""The exact allocator and the algorithms of the paper. Their loops are in `kernels`."""
