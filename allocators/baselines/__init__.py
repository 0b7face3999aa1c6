"""The usual schedulers, each written as a batched plug-in would be."""
