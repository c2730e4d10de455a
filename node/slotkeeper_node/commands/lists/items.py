"""Reading and changing a list by index or by content."""

import sys
from collections.abc import Sequence

from slotkeeper_node.commands.arguments import INT64_MAX, Arguments, parse_bounded
from slotkeeper_node.commands.collection.arguments import index_span, parse_count
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import NO_SUCH_KEY, SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.store.list import List

_ZERO_RANK = (
    "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... "
    "or use negative to start from the end of the list"
)


@command("readonly fast @list", Key("RO"))
def llen(client: Client, key: bytes) -> int:
    """Returns the length of a list."""
    return len(client.db.get_as(key, List) or ())


@command("readonly @list", Key("RO access"))
def lrange(client: Client, key: bytes, first: bytes, last: bytes) -> list[bytes]:
    """Returns the items between two indexes."""
    first_index, last_index = parse_integer(first), parse_integer(last)
    value = client.db.get_as(key, List)
    if value is None:
        return []
    start, stop = index_span(first_index, last_index, len(value))
    return value.items(start, stop)


@command("write @list", Key("RW delete"))
def ltrim(client: Client, key: bytes, first: bytes, last: bytes) -> str:
    """Keeps only the items between two indexes."""
    first_index, last_index = parse_integer(first), parse_integer(last)
    if value := client.db.get_as(key, List):
        length = len(value)
        start, stop = index_span(first_index, last_index, length)
        value.delete(stop, length)
        value.delete(0, start)
        client.shrank(key, value, "ltrim", length - len(value))
        if len(value) == length:
            client.propagate_nothing()
    return OK


@command("readonly @list", Key("RO access"))
def lindex(client: Client, key: bytes, index: bytes) -> bytes | None:
    """Returns the item at an index."""
    value = client.db.get_as(key, List)
    if value is None or (position := _position(value, index)) is None:
        return None
    return value[position]


@command("write denyoom @list", Key("RW update"))
def lset(client: Client, key: bytes, index: bytes, item: bytes) -> str:
    """Replaces the item at an index."""
    value = client.db.get_as(key, List)
    if value is None:
        raise CommandError(NO_SUCH_KEY)
    position = _position(value, index)
    if position is None:
        raise CommandError("ERR index out of range")
    value[position] = item
    client.changed(key, "lset")
    return OK


def _position(value: List, index: bytes) -> int | None:
    position = parse_integer(index)
    return position % len(value) if -len(value) <= position < len(value) else None


@command("write denyoom @list", Key("RW insert"))
def linsert(client: Client, key: bytes, side: bytes, pivot: bytes, item: bytes) -> int:
    """Inserts an item before or after the first one that equals the pivot."""
    if side.lower() not in (b"before", b"after"):
        raise CommandError(SYNTAX)
    value = client.db.get_as(key, List)
    if value is None:
        return 0
    found = value.find(pivot, 1)
    if not found:
        return -1
    value.insert(found[0] + (side.lower() == b"after"), item)
    client.changed(key, "linsert")
    return len(value)


@command("write @list", Key("RW delete"))
def lrem(client: Client, key: bytes, count: bytes, item: bytes) -> int:
    """Removes equal items: so many from the head, so many from the tail if negative, or all if 0."""
    signed_count = parse_integer(count)
    value = client.db.get_as(key, List)
    if value is None:
        return 0
    if removed := value.remove(item, min(abs(signed_count), len(value)) or len(value), signed_count < 0):
        client.shrank(key, value, "lrem", removed)
    return removed


@command("readonly @list", Key("RO access"))
def lpos(client: Client, key: bytes, item: bytes, *options: bytes) -> Reply:
    """Returns the indexes of equal items."""
    rank, count, within = _parse_search(options)
    found = []
    if value := client.db.get_as(key, List):
        skipped = abs(rank) - 1
        wanted = 1 if count is None else count or len(value)
        found = value.find(item, min(skipped + wanted, len(value)), within, rank < 0)[skipped:]
    if count is None:
        return found[0] if found else None
    return found


def _parse_search(options: Sequence[bytes]) -> tuple[int, int | None, int]:
    rank, count, within = 1, None, sys.maxsize
    for option in (words := Arguments(options)):
        match option:
            case b"RANK":
                if (rank := parse_bounded(words.take(), -INT64_MAX, INT64_MAX)) == 0:
                    raise CommandError(_ZERO_RANK)
            case b"COUNT":
                count = parse_count(words.take(), "ERR COUNT can't be negative")
            case b"MAXLEN":
                within = parse_count(words.take(), "ERR MAXLEN can't be negative") or sys.maxsize
            case _:
                raise CommandError(SYNTAX)
    return rank, count, within
