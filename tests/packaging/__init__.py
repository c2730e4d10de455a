"""The distribution as users install it. These tests compile it, and need the package index."""
