"""The dual problems behind the long-run bounds, and their one solver. docs/background/bounds.md has the proofs.

`objectives` states the problems, `dual` minimises their dual function, and `subgradient` has the compiled loops.
"""
