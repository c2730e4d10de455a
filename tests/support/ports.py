"""Loopback ports that no other test, in this process or another, will be given."""

import random
import socket
from collections import deque

BUS_OFFSET = 10_000

# Both a port and its bus port stay below the range from which the kernel numbers outgoing connections.
_PORTS = range(12_000, 22_000)
_CLAIMS_KEPT = 300
_claims = deque(maxlen=_CLAIMS_KEPT)


def _claim(port):
    """Holds the port's UDP twin, which other test processes see as a lock."""
    claim = socket.socket(type=socket.SOCK_DGRAM)
    try:
        claim.bind(("127.0.0.1", port))
        for number in (port, port + BUS_OFFSET):
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", number))
    except OSError:
        claim.close()
        return False
    if len(_claims) == _CLAIMS_KEPT:
        _claims[0].close()
    _claims.append(claim)
    return True


def free_port(count=1):
    """The first of `count` consecutive ports that are free, as are their bus ports."""
    for _ in range(1000):
        first = random.SystemRandom().choice(_PORTS[:-count])
        if all(_claim(first + offset) for offset in range(count)):
            return first
    raise RuntimeError(f"found no {count} free ports in a row")
