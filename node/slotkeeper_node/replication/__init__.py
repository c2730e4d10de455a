"""The decisions of replication, free of I/O: positions, history, backlog, notes and the in-sync set."""
