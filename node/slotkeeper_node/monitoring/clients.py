"""A client as CLIENT LIST, CLIENT INFO and ACL LOG describe it."""

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.connection import Connection
from slotkeeper_node.dispatch.flags import Mark, Origin
from slotkeeper_node.dispatch.transaction import Watches
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import as_bytes, as_text
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.pubsub.tracking import Interest, Tracking


def client_type(client: Client) -> str:
    """What the TYPE filter of CLIENT LIST and CLIENT KILL compares."""
    if client.origin is Origin.PRIMARY:
        return "master"
    if client.has(Mark.REPLICA):
        return "replica"
    return "pubsub" if client.has(Mark.SUBSCRIBED) else "normal"


class ClientDescriber:
    def __init__(self, broker: Broker, tracking: Tracking, watches: Watches) -> None:
        self._broker = broker
        self._tracking = tracking
        self._watches = watches

    def __call__(self, client: Client) -> bytes:
        now = HOST.clock.time_ns() // 1_000_000
        transaction = client.transaction
        queued = transaction.size if transaction else 0
        fd, received, unsent = -1, 0, 0
        library, totals = (b"", b""), (0, 0, 0)
        if isinstance(client, Connection):
            fd, received, unsent = client.fd, client.input_size, client.output_size
            library = client.library_name, client.library_version
            totals = client.bytes_received, client.bytes_sent, client.requests_answered
        interest = self._tracking.interests.get(client)
        fields = {
            "id": client.id,
            "addr": client.address,
            "laddr": client.local_address,
            "fd": fd,
            "name": as_text(client.name),
            "age": max(now - client.created, 0) // 1000,
            "idle": max(now - client.last_active, 0) // 1000,
            "flags": self._flags(client, interest or Interest()),
            "db": client.db.index,
            "sub": len(self._broker.channels.of(client)),
            "psub": len(self._broker.patterns.of(client)),
            "ssub": len(self._broker.shard_channels.of(client)),
            "multi": len(transaction.queued) if transaction else -1,
            "watch": self._watches.count_of(client),
            "qbuf": max(received - queued, 0),
            "qbuf-free": 0,
            "argv-mem": sum(map(len, client.args or ())),
            "multi-mem": queued,
            # Redis splits output between a fixed buffer and a list. Here it is all in omem.
            **dict.fromkeys(("rbs", "rbp", "obl", "oll"), 0),
            "omem": unsent,
            "tot-mem": received + unsent,
            "events": "rw" if unsent else "r",
            "cmd": client.command.name if client.command else "NULL",
            "user": as_text(client.user.name) if client.user else "(superuser)",
            "redir": interest.redirect if interest else -1,
            "resp": client.protocol,
            **dict(zip(("lib-name", "lib-ver"), map(as_text, library), strict=True)),
            **dict(zip(("tot-net-in", "tot-net-out", "tot-cmds"), totals, strict=True)),
        }
        return as_bytes(" ".join(f"{name}={value}" for name, value in fields.items()))

    def _flags(self, client: Client, interest: Interest) -> str:
        states = {
            "O": client.has(Mark.MONITOR),
            "S": client.has(Mark.REPLICA),
            "M": client.origin is Origin.PRIMARY,
            "P": client.has(Mark.SUBSCRIBED),
            "x": client.transaction is not None or client.in_exec,
            "b": isinstance(client, Connection) and client.suspension is not None,
            "t": client.has(Mark.TRACKING),
            "R": interest.redirect_broken,
            "B": b"bcast" in interest.modes,
            "d": self._watches.is_touched(client),
            "U": client.address.endswith(":0"),
            "r": client.has(Mark.READONLY),
            "e": client.has(Mark.NO_EVICT),
            "T": client.has(Mark.NO_TOUCH),
        }
        return "".join(letter for letter, holds in states.items() if holds) or "N"
