"""The usual schedulers. Each is a priority, which `base.Baseline` turns into an allocation."""
