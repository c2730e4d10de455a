"""Plays one scene on both engines."""


def drain(wire):
    """Everything that the server has sent so far."""
    wire.send("PING", "fence")
    received = []
    while (reply := wire.read()) not in (b"fence", [b"pong", b"fence"]):
        received.append((type(reply), reply))
    return received


def same_on_both(scene, *servers):
    ours, theirs = map(scene, servers)
    assert ours == theirs
    return ours
