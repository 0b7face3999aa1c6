"""From a config as typed to the list of cases that it asks for.

`document` merges the files and overrides into one tree, whose keys `model` declares. `points` expands the sweep into
scenarios, with the help of `translation` for a carrier. `entries` and `candidates` expand the list of allocators.
`campaign` pairs every point with every allocator, which makes a *case*.
"""
