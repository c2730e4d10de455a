"""A host for real nodes and the real reconciler, on which everything happens as a seed says."""
