"""The commands that only a sentinel offers."""
