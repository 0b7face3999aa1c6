"""Compiled solvers (private).

`frame` lays a problem out in memory, `curves` holds all that depends on the utility, `ranking` and
`level` are shared searches, and each other module is a family of algorithms written against these.
Every algorithm repeats the loop over a batch, as Numba cannot cache a kernel that is handed a function.
"""
