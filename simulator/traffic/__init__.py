"""Traffic: when packets arrive, and how large they are. Each model is a file, and `models` names them."""
