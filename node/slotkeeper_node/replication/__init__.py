"""The rules of replication, with no I/O. `role.Role` is the way in.

Time comes from a `Scheduler`, and links and files from the small interfaces that each part declares.
"""
