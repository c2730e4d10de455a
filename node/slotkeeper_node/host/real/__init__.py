"""The host that the operating system provides."""
