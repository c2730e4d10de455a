"""Popping from the first of several keys that has anything, or waiting until one does."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

from slotkeeper_node.commands.arguments import keyword
from slotkeeper_node.commands.collection.arguments import parse_count, parse_key_count
from slotkeeper_node.dispatch.blocking import Block
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.replies import NULL_ARRAY, Reply
from slotkeeper_node.store.value import Value

_V = TypeVar("_V", bound=Value)
_End = TypeVar("_End")


def parse_end(word: bytes, ends: Mapping[bytes, _End]) -> _End:
    end = ends.get(keyword(word))
    if end is None:
        raise CommandError(SYNTAX)
    return end


def parse_multi_pop(words: Sequence[bytes], ends: Mapping[bytes, _End]) -> tuple[Sequence[bytes], _End, int]:
    """Reads `numkeys key [key ...] end [COUNT count]`."""
    after_keys = 1 + parse_key_count(words[0])
    if after_keys >= len(words):
        raise CommandError(SYNTAX)
    end, rest = parse_end(words[after_keys], ends), words[after_keys + 1 :]
    count = 1
    if len(rest) >= 2 and rest[0].lower() == b"count":
        count, rest = parse_count(rest[1], "ERR count should be greater than 0", least=1), rest[2:]
    if rest:
        raise CommandError(SYNTAX)
    return words[1:after_keys], end, count


def pop_first(
    client: Client, keys: Sequence[bytes], kind: type[_V], pop: Callable[[bytes, _V], Reply]
) -> Reply:
    for key in keys:
        if value := client.db.get_as(key, kind):
            return pop(key, value)
    return NULL_ARRAY


def pop_or_wait(
    client: Client, keys: Sequence[bytes], kind: type[_V], pop: Callable[[bytes, _V], Reply], timeout: int
) -> Reply | Block:
    reply = pop_first(client, keys, kind, pop)
    return Block(keys, timeout, partial(_serve, client, kind, pop)) if reply is NULL_ARRAY else reply


def _serve(client: Client, kind: type[_V], pop: Callable[[bytes, _V], Reply], key: bytes) -> Reply:
    """A value of another type under the key is no error once the client waits."""
    value = client.db.get(key)
    return pop(key, value) if isinstance(value, kind) else None
