"""The keys of a scenario, as validated plain data. Each section of a config is a pydantic model."""
