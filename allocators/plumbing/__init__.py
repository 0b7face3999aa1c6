"""Checking input, compiling and wording messages. Nothing here decides an allocation."""
