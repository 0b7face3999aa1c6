"""From a config as typed to the list of cells that it asks for."""
