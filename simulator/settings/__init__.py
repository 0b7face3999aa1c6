"""The keys of a scenario, and the data that they name. Nothing here imports a part of the simulator."""
