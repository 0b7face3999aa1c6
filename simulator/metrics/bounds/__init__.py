"""Bounds that no scheduler can pass on a run, with their recorders. docs/background/bounds.md has the proofs."""
