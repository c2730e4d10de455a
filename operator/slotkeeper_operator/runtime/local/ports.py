"""Finding loopback ports for nodes."""

import random
import socket
from contextlib import ExitStack

HOST = "127.0.0.1"
BUS_OFFSET = 10_000
HIGHEST_PORT = 65_535 - BUS_OFFSET
# Both a port and its bus port stay below the range from which the kernel numbers outgoing connections.
_ANY_PORT = range(12_000, 22_000)
_TRIES = 1000


def busy_port(port: int, *, with_bus: bool = True) -> int | None:
    """The port, or its cluster bus port, if a node could not listen there."""
    for number in (port, port + BUS_OFFSET) if with_bus else (port,):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((HOST, number))
            except (OSError, OverflowError):
                return number
    return None


def reserve_ports(count: int, claims: ExitStack) -> int:
    """The first of `count` free ports. Others who reserve keep off them until `claims` is closed."""
    for _ in range(_TRIES):
        first = random.SystemRandom().choice(_ANY_PORT[:-count])
        with ExitStack() as attempt:
            if all(_claim(port, attempt) for port in range(first, first + count)):
                claims.enter_context(attempt.pop_all())
                return first
    raise OSError(f"found no {count} free ports in a row")


def _claim(port: int, claims: ExitStack) -> bool:
    """Binding the UDP port of the same number is a lock that every process sees and that dies with ours."""
    try:
        claims.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind((HOST, port))
    except OSError:
        return False
    return busy_port(port) is None
