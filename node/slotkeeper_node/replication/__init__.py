"""The decisions of replication, free of I/O: history, backlog, notes and the in-sync set."""
