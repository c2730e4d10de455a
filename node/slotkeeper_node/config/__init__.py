"""Options, their values and the files they come from. Imports nothing else of the node."""
