"""Reading what users give us: text, tables, YAML and code."""
