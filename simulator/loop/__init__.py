"""The frame loop: the engine, the two ways to run it, and what a run measured."""
