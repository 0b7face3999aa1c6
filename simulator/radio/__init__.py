"""The radio: from positions, path loss, fading and interference, or from a measured trace, to SINR.

`settings` has the keys, and `choice` picks the `Radio` that a scenario asks for.
"""
