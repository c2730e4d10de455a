"""The commands of replication, and MIGRATE."""
