"""Setting, reading and removing a key's time to live."""

from collections.abc import Sequence

from slotkeeper_node.commands.arguments import INT64_MAX, INT64_MIN
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.protocol.numbers import parse_integer

# Keyword: (milliseconds per unit, whether it counts from now)
TIME_UNITS = {b"EX": (1000, True), b"PX": (1, True), b"EXAT": (1000, False), b"PXAT": (1, False)}

_NO_KEY = -2
_NO_DEADLINE = -1


def parse_deadline(client: Client, unit: bytes, text: bytes, *, positive: bool = True) -> int:
    """The Unix time in milliseconds that `text` stands for, in one of TIME_UNITS."""
    scale, relative = TIME_UNITS[unit]
    span = parse_integer(text) * scale
    deadline = span + client.now if relative else span
    if span < (1 if positive else INT64_MIN) or deadline > INT64_MAX:
        assert client.command is not None
        raise CommandError(f"ERR invalid expire time in '{client.command.name}' command")
    return deadline


def apply_deadline(client: Client, key: bytes, deadline: int) -> None:
    """Replicas get the absolute time, so that their keys expire when ours do however late it arrives."""
    access = client.db.access
    if deadline <= client.now and not (access.replaying or access.following):
        client.db.delete(key)
        client.propagate(b"DEL", key)
        client.changed(key, "del")
    else:
        client.db.set_deadline(key, deadline)
        client.propagate(b"PEXPIREAT", key, deadline)
        client.changed(key, "expire")


def remove_deadline(client: Client, key: bytes) -> int:
    if client.db.deadline(key) is None:
        return 0
    client.db.set_deadline(key, None)
    client.propagate(b"PERSIST", key)
    client.changed(key, "persist")
    return 1


@command("write fast @keyspace", Key("RW update"))
def expire(client: Client, key: bytes, seconds: bytes, *conditions: bytes) -> int:
    """Makes a key expire after some seconds."""
    return _expire(client, key, b"EX", seconds, conditions)


@command("write fast @keyspace", Key("RW update"))
def pexpire(client: Client, key: bytes, milliseconds: bytes, *conditions: bytes) -> int:
    """Makes a key expire after some milliseconds."""
    return _expire(client, key, b"PX", milliseconds, conditions)


@command("write fast @keyspace", Key("RW update"))
def expireat(client: Client, key: bytes, unix_seconds: bytes, *conditions: bytes) -> int:
    """Makes a key expire at a Unix time."""
    return _expire(client, key, b"EXAT", unix_seconds, conditions)


@command("write fast @keyspace", Key("RW update"))
def pexpireat(client: Client, key: bytes, unix_milliseconds: bytes, *conditions: bytes) -> int:
    """Makes a key expire at a Unix time in milliseconds."""
    return _expire(client, key, b"PXAT", unix_milliseconds, conditions)


@command("write fast @keyspace", Key("RW update"))
def persist(client: Client, key: bytes) -> int:
    """Keeps a key from expiring."""
    return remove_deadline(client, key) if client.db.exists(key, touch=True) else 0


@command("readonly fast @keyspace", Key("RO access"), tips="nondeterministic_output")
def ttl(client: Client, key: bytes) -> int:
    """Gives the seconds that a key has left."""
    return _deadline(client, key, b"EX")


@command("readonly fast @keyspace", Key("RO access"), tips="nondeterministic_output")
def pttl(client: Client, key: bytes) -> int:
    """Gives the milliseconds that a key has left."""
    return _deadline(client, key, b"PX")


@command("readonly fast @keyspace", Key("RO access"))
def expiretime(client: Client, key: bytes) -> int:
    """Gives the Unix time at which a key expires."""
    return _deadline(client, key, b"EXAT")


@command("readonly fast @keyspace", Key("RO access"))
def pexpiretime(client: Client, key: bytes) -> int:
    """Gives the Unix time in milliseconds at which a key expires."""
    return _deadline(client, key, b"PXAT")


def _expire(client: Client, key: bytes, unit: bytes, time: bytes, words: Sequence[bytes]) -> int:
    conditions = _parse_conditions(words) if words else ()
    deadline = parse_deadline(client, unit, time, positive=False)
    if not client.db.exists(key, touch=True):
        return 0
    for condition in conditions:
        if not condition_holds(condition, client.db.deadline(key), deadline):
            return 0
    apply_deadline(client, key, deadline)
    return 1


def _parse_conditions(words: Sequence[bytes]) -> set[bytes]:
    for word in words:
        if word.upper() not in (b"NX", b"XX", b"GT", b"LT"):
            raise CommandError(f"ERR Unsupported option {as_text(word)}")
    conditions = {word.upper() for word in words}
    if conditions > {b"NX"}:
        raise CommandError("ERR NX and XX, GT or LT options at the same time are not compatible")
    if conditions >= {b"GT", b"LT"}:
        raise CommandError("ERR GT and LT options at the same time are not compatible")
    return conditions


def condition_holds(condition: bytes, current: int | None, deadline: int) -> bool:
    if current is None:
        return condition in (b"NX", b"LT")
    return {b"NX": False, b"XX": True, b"GT": deadline > current, b"LT": deadline < current}[condition]


def _deadline(client: Client, key: bytes, unit: bytes) -> int:
    if not client.db.exists(key):
        return _NO_KEY
    if (deadline := client.db.deadline(key)) is None:
        return _NO_DEADLINE
    scale, relative = TIME_UNITS[unit]
    milliseconds = max(deadline - client.now, 0) if relative else deadline
    return (milliseconds + scale // 2) // scale
