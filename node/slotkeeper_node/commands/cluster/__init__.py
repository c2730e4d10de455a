"""CLUSTER and its subcommands."""
