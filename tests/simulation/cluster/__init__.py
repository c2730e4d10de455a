"""The cluster protocol under simulation. `python -m tests.simulation.cluster --help` runs many seeds."""
