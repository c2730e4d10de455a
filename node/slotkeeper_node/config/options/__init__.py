"""One module per area. Every `Option` that a module here holds is found by `catalog`."""
