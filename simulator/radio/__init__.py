"""The radio: from positions, path loss, fading and interference, or from a measured trace, to SINR."""
