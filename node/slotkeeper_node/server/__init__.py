"""The wiring: sockets, timers and files, joined to the parts that decide."""
