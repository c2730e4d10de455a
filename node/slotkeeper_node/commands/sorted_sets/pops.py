"""Popping the lowest or the highest members of a sorted set."""

from collections.abc import Sequence
from functools import partial

from slotkeeper_node.commands.collection.arguments import parse_count
from slotkeeper_node.commands.collection.pops import parse_multi_pop, pop_first, pop_or_wait
from slotkeeper_node.commands.sorted_sets.members import read
from slotkeeper_node.dispatch.blocking import Block, parse_timeout_seconds
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import CountedKeys, Key, Keys
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.replies import Pairs, Reply
from slotkeeper_node.store.sorted_set import SortedSet

_POPPED = "RW access delete"
# An end goes by the name of the command that pops from it, which is also the keyspace event.
_LOWEST, _HIGHEST = "zpopmin", "zpopmax"
_ENDS = {b"MIN": _LOWEST, b"MAX": _HIGHEST}


def _take(client: Client, end: str, count: int, key: bytes, value: SortedSet) -> list[tuple[bytes, float]]:
    start = 0 if end == _LOWEST else max(len(value) - count, 0)
    items = value.items(start, start + count)
    if items:
        value.delete(start, start + count)
        client.shrank(key, value, end, len(items))
    return items if end == _LOWEST else items[::-1]


@command("write fast @sortedset", Key(_POPPED))
def zpopmin(client: Client, key: bytes, *count: bytes) -> Reply:
    """Removes and returns the members with the lowest scores."""
    return _pop(client, _LOWEST, key, count)


@command("write fast @sortedset", Key(_POPPED))
def zpopmax(client: Client, key: bytes, *count: bytes) -> Reply:
    """Removes and returns the members with the highest scores."""
    return _pop(client, _HIGHEST, key, count)


def _pop(client: Client, end: str, key: bytes, words: Sequence[bytes]) -> Reply:
    if len(words) > 1:
        raise CommandError(SYNTAX)
    if words:
        return Pairs(_take(client, end, parse_count(words[0]), key, read(client, key)))
    items = _take(client, end, 1, key, read(client, key))
    return items[0] if items else items


@command("write fast blocking @sortedset", Keys(_POPPED, last=-2), arity=-3)
def bzpopmin(client: Client, *keys_and_timeout: bytes) -> Reply | Block:
    """Pops the lowest member of the first sorted set that has one, or waits for it."""
    timeout = parse_timeout_seconds(keys_and_timeout[-1])
    return pop_or_wait(client, keys_and_timeout[:-1], SortedSet, partial(_pop_one, client, _LOWEST), timeout)


@command("write fast blocking @sortedset", Keys(_POPPED, last=-2), arity=-3)
def bzpopmax(client: Client, *keys_and_timeout: bytes) -> Reply | Block:
    """Pops the highest member of the first sorted set that has one, or waits for it."""
    timeout = parse_timeout_seconds(keys_and_timeout[-1])
    return pop_or_wait(client, keys_and_timeout[:-1], SortedSet, partial(_pop_one, client, _HIGHEST), timeout)


def _pop_one(client: Client, end: str, key: bytes, value: SortedSet) -> Reply:
    [(member, score)] = _take(client, end, 1, key, value)
    client.propagate(end.upper(), key)
    return key, member, score


@command("write @sortedset", CountedKeys(_POPPED), arity=-4)
def zmpop(client: Client, *keys_and_options: bytes) -> Reply:
    """Pops members from the first sorted set that has any."""
    keys, end, count = parse_multi_pop(keys_and_options, _ENDS)
    return pop_first(client, keys, SortedSet, partial(_pop_many, client, end, count))


@command("write blocking @sortedset", CountedKeys(_POPPED, index=2), arity=-5)
def bzmpop(client: Client, timeout: bytes, *keys_and_options: bytes) -> Reply | Block:
    """Pops members from the first sorted set that has any, or waits for them."""
    keys, end, count = parse_multi_pop(keys_and_options, _ENDS)
    pop = partial(_pop_many, client, end, count)
    return pop_or_wait(client, keys, SortedSet, pop, parse_timeout_seconds(timeout))


def _pop_many(client: Client, end: str, count: int, key: bytes, value: SortedSet) -> Reply:
    items = _take(client, end, count, key, value)
    client.propagate(end.upper(), key, len(items))
    return key, items
