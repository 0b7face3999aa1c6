"""From a config as typed to the list of cases that it asks for."""
