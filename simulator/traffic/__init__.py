"""Traffic: when packets arrive, and how large they are. `models` has the models by name."""
