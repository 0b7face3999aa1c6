"""The metrics. Each family is a file with a `Recorder`, which names its metrics and measures them."""
