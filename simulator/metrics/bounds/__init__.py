"""Bounds that no scheduler can pass on a run, with their recorders. docs/bounds.md has the proofs."""
