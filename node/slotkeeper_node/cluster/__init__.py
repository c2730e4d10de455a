"""The cluster protocol, with no I/O. `core.ClusterCore` is the way in.

Messages, link events and ticks go in. Out come links to open or close, messages to send, and a request to
save `nodes.conf`; whatever must not be said before it is on disk is kept back until the save is reported.
Times are milliseconds on the clock that is passed in.
"""
