"""The metrics: a recorder for each family of them. `catalogue` has them by name."""
