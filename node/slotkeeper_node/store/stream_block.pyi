"""A run of stream entries in one allocation. Only compiled code uses this module."""
