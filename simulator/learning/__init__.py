"""The parts of the learning environment. `simulator.env` has their public names."""
