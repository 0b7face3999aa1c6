"""Traffic: when packets arrive, and how large they are. `arrivals` has the models by name."""
