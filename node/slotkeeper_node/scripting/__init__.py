"""EVAL scripts and function libraries. Lua itself is loaded when the first script needs it."""
