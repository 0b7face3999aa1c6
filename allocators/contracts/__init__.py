"""The schedulers that keep guarantees and share a cell among slices."""
