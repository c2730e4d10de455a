"""DEBUG DIGEST: a SHA-1 fingerprint of data that does not depend on how it is stored. It equals Redis's."""

from collections.abc import Iterable, Iterator
from hashlib import sha1
from itertools import chain

from slotkeeper_node.persistence import elements
from slotkeeper_node.persistence.records import stored_items, stored_value
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.set import Set
from slotkeeper_node.store.sorted_set import SortedSet
from slotkeeper_node.store.stream import Stream
from slotkeeper_node.store.value import Value

_SIZE = 20
_TYPE_NUMBERS = {"string": 0, "list": 1, "set": 2, "zset": 3, "hash": 4, "stream": 6}


def dataset_digest(databases: Iterable[Database]) -> str:
    digest = 0
    for database in filter(len, databases):
        digest = _mixed(digest, [database.index.to_bytes(4)])
        for key, value, deadline in stored_items(database):
            digest ^= _hashed(_with_value(_mixed(0, [key]), value, deadline).to_bytes(_SIZE))
    return digest.to_bytes(_SIZE).hex()


def value_digest(database: Database, key: bytes) -> str:
    value = stored_value(database, key)
    digest = 0 if value is None else _with_value(0, value, database.deadline(key))
    return digest.to_bytes(_SIZE).hex()


def _hashed(data: bytes) -> int:
    return int.from_bytes(sha1(data, usedforsecurity=False).digest())


def _mixed(digest: int, parts: Iterable[bytes]) -> int:
    """Adds parts whose order matters."""
    for part in parts:
        digest = _hashed((digest ^ _hashed(part)).to_bytes(_SIZE))
    return digest


def _with_value(digest: int, value: bytes | Value, deadline: int | None) -> int:
    type_name = "string" if isinstance(value, bytes) else value.type_name
    digest = _mixed(digest, chain([_TYPE_NUMBERS[type_name].to_bytes(4)], _ordered_parts(value)))
    for part in _unordered_parts(value):
        digest ^= _hashed(part)
    return digest if deadline is None else digest ^ _hashed(b"!!expire!!")


def _ordered_parts(value: bytes | Value) -> Iterator[bytes]:
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, List):
        yield from chain.from_iterable(elements.list_batches(value))
    elif isinstance(value, Stream):
        for entry_id, flat in chain.from_iterable(map(value.block, range(value.block_count))):
            yield b"%d.%d" % divmod(entry_id, 2**64)
            yield from flat


def _unordered_parts(value: bytes | Value) -> Iterator[bytes]:
    if isinstance(value, Set):
        yield from chain.from_iterable(elements.member_batches(value))
    elif isinstance(value, Hash):
        texts = chain.from_iterable(elements.field_batches(value))
        for pair in zip(texts, texts, strict=True):
            mark = 0 if value.deadline(pair[0]) is None else _hashed(b"!!hexpire!!")
            yield (_mixed(0, pair) ^ mark).to_bytes(_SIZE)
    elif isinstance(value, SortedSet):
        for member, score in chain.from_iterable(elements.scored_batches(value)):
            yield _mixed(0, (member, b"%.17g" % score)).to_bytes(_SIZE)
