"""Nodes as processes on loopback, with everything that must last kept in one folder."""
