"""Pushing onto, popping from and moving between the ends of lists."""

from collections.abc import Callable
from functools import partial

from slotkeeper_node.commands.collection.arguments import parse_count
from slotkeeper_node.commands.collection.pops import parse_end, parse_multi_pop, pop_first, pop_or_wait
from slotkeeper_node.dispatch.blocking import Block, parse_timeout_seconds
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import CountedKeys, Key, Keys
from slotkeeper_node.protocol.replies import NULL_ARRAY, Reply
from slotkeeper_node.store.list import List

_POPPED = "RW access delete"
_MOVE_KEYS = (Key(_POPPED), Key("RW insert", index=2))


class _End:
    def __init__(self, left: bool, pop_name: str, push_name: str) -> None:
        """The names are those of commands, and of their keyspace events."""
        self.left, self.pop_name, self.push_name = left, pop_name, push_name

    def push(self, client: Client, key: bytes, items: tuple[bytes, ...]) -> int:
        value = client.db.get_or_create(key, List)
        length = value.push_left(items) if self.left else value.push_right(items)
        client.changed(key, self.push_name, len(items))
        return length

    def take(self, value: List) -> bytes:
        return value.pop_left() if self.left else value.pop_right()

    def pop(self, client: Client, key: bytes, value: List, count: int) -> list[bytes]:
        start = 0 if self.left else max(len(value) - count, 0)
        items = value.items(start, start + count)
        if items:
            value.delete(start, start + count)
            client.shrank(key, value, self.pop_name, len(items))
        return items if self.left else items[::-1]


_LEFT, _RIGHT = _End(True, "lpop", "lpush"), _End(False, "rpop", "rpush")
_ENDS = {b"LEFT": _LEFT, b"RIGHT": _RIGHT}


@command("write denyoom fast @list", Key("RW insert"), arity=-3)
def lpush(client: Client, key: bytes, *items: bytes) -> int:
    """Adds items to the head of a list."""
    return _LEFT.push(client, key, items)


@command("write denyoom fast @list", Key("RW insert"), arity=-3)
def rpush(client: Client, key: bytes, *items: bytes) -> int:
    """Adds items to the tail of a list."""
    return _RIGHT.push(client, key, items)


@command("write denyoom fast @list", Key("RW insert"), arity=-3)
def lpushx(client: Client, key: bytes, *items: bytes) -> int:
    """Adds items to the head of a list that exists."""
    return lpush(client, key, *items) if client.db.get_as(key, List) else 0


@command("write denyoom fast @list", Key("RW insert"), arity=-3)
def rpushx(client: Client, key: bytes, *items: bytes) -> int:
    """Adds items to the tail of a list that exists."""
    return rpush(client, key, *items) if client.db.get_as(key, List) else 0


@command("write fast @list", Key(_POPPED))
def lpop(client: Client, key: bytes, count: bytes | None = None) -> Reply:
    """Removes and returns the first items of a list."""
    return _pop(client, _LEFT, key, count)


def _pop(client: Client, end: _End, key: bytes, count: bytes | None) -> Reply:
    if count is not None:
        most = parse_count(count)
        value = client.db.get_as(key, List)
        return end.pop(client, key, value, most) if value else NULL_ARRAY
    value = client.db.get_as(key, List)
    if value is None:
        return None
    item = end.take(value)
    client.shrank(key, value, end.pop_name)
    return item


@command("write fast @list", Key(_POPPED))
def rpop(client: Client, key: bytes, count: bytes | None = None) -> Reply:
    """Removes and returns the last items of a list."""
    return _pop(client, _RIGHT, key, count)


@command("write blocking @list", Keys(_POPPED, last=-2), arity=-3)
def blpop(client: Client, *keys_and_timeout: bytes) -> Reply | Block:
    """Pops the head of the first list that has one, or waits for it."""
    timeout = parse_timeout_seconds(keys_and_timeout[-1])
    return pop_or_wait(client, keys_and_timeout[:-1], List, partial(_pop_one, client, _LEFT), timeout)


@command("write blocking @list", Keys(_POPPED, last=-2), arity=-3)
def brpop(client: Client, *keys_and_timeout: bytes) -> Reply | Block:
    """Pops the tail of the first list that has one, or waits for it."""
    timeout = parse_timeout_seconds(keys_and_timeout[-1])
    return pop_or_wait(client, keys_and_timeout[:-1], List, partial(_pop_one, client, _RIGHT), timeout)


def _pop_one(client: Client, end: _End, key: bytes, value: List) -> Reply:
    item = end.take(value)
    client.shrank(key, value, end.pop_name)
    client.propagate(b"LPOP" if end.left else b"RPOP", key)
    return key, item


@command("write @list", CountedKeys(_POPPED), arity=-4)
def lmpop(client: Client, *keys_and_options: bytes) -> Reply:
    """Pops items from the first list that has any."""
    keys, end, count = parse_multi_pop(keys_and_options, _ENDS)
    return pop_first(client, keys, List, partial(_pop_many, client, end, count))


@command("write blocking @list", CountedKeys(_POPPED, index=2), arity=-5)
def blmpop(client: Client, timeout: bytes, *keys_and_options: bytes) -> Reply | Block:
    """Pops items from the first list that has any, or waits for them."""
    keys, end, count = parse_multi_pop(keys_and_options, _ENDS)
    pop = partial(_pop_many, client, end, count)
    return pop_or_wait(client, keys, List, pop, parse_timeout_seconds(timeout))


def _pop_many(client: Client, end: _End, count: int, key: bytes, value: List) -> Reply:
    items = end.pop(client, key, value, count)
    client.propagate(end.pop_name.upper(), key, len(items))
    return key, items


@command("write denyoom @list", *_MOVE_KEYS)
def lmove(client: Client, source: bytes, target: bytes, from_end: bytes, to_end: bytes) -> bytes | None:
    """Moves an item from one end of a list to one end of another."""
    return _move(client, source, target, parse_end(from_end, _ENDS), parse_end(to_end, _ENDS))


def _move(client: Client, source: bytes, target: bytes, origin: _End, destination: _End) -> bytes | None:
    value = client.db.get_as(source, List)
    if value is None:
        return None
    client.db.get_as(target, List)  # a target of another type must fail before the item is taken
    item = origin.take(value)
    destination.push(client, target, (item,))
    client.shrank(source, value, origin.pop_name, 0)
    return item


@command("write denyoom @list", *_MOVE_KEYS)
def rpoplpush(client: Client, source: bytes, target: bytes) -> bytes | None:
    """Moves the tail of one list to the head of another."""
    return _move(client, source, target, _RIGHT, _LEFT)


@command("write denyoom blocking @list", *_MOVE_KEYS)
def blmove(
    client: Client, source: bytes, target: bytes, from_end: bytes, to_end: bytes, timeout: bytes
) -> Reply | Block:
    """Like LMOVE, but waits for an item."""
    for end in (from_end, to_end):
        parse_end(end, _ENDS)

    def move(_source: bytes, _value: List) -> Reply:
        item = lmove(client, source, target, from_end, to_end)
        client.propagate("LMOVE", source, target, from_end.lower(), to_end.lower())
        return item

    return _move_or_wait(client, source, move, timeout)


@command("write denyoom blocking @list", *_MOVE_KEYS)
def brpoplpush(client: Client, source: bytes, target: bytes, timeout: bytes) -> Reply | Block:
    """Like RPOPLPUSH, but waits for an item."""

    def move(_source: bytes, _value: List) -> Reply:
        item = rpoplpush(client, source, target)
        client.propagate("RPOPLPUSH", source, target)
        return item

    return _move_or_wait(client, source, move, timeout)


def _move_or_wait(
    client: Client, source: bytes, move: Callable[[bytes, List], Reply], timeout: bytes
) -> Reply | Block:
    outcome = pop_or_wait(client, [source], List, move, parse_timeout_seconds(timeout))
    # A move that may not wait answers with a null string, but one that times out with a null array.
    return None if isinstance(outcome, Block) and not client.may_block else outcome
