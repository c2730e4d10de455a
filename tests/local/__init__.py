"""The reconciler and the command line, over real processes."""
