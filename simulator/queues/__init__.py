"""The users' queues: `bits` is always there, and `packets` only where something asks about single packets."""
