"""Signs of life from a node whose event loop is held by a long command."""
