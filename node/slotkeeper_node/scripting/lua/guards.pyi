"""Checks in front of Lua's builtins. Only compiled code calls this module."""
