"""Values from RDB bytes, in the encodings of Redis and of Valkey. All of a value is checked as it is read."""

import math
import string
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

from slotkeeper_node.persistence import plain, timed_hashes
from slotkeeper_node.persistence.codes import VALKEY_VERSION, ValueType
from slotkeeper_node.persistence.compact import unpack_intset, unpack_ziplist, unpack_zipmap
from slotkeeper_node.persistence.errors import RdbError, UnsupportedError
from slotkeeper_node.persistence.listpack import unpack_listpack
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.persistence.streams import read_stream
from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.set import Set
from slotkeeper_node.store.sorted_set import SortedSet
from slotkeeper_node.store.value import Value

V = TypeVar("V", bound=Value)
Unpack = Callable[[bytes], list[bytes]]
Decoders = dict[int, Callable[[Reader], bytes | Value | None]]

_PLAIN_NODE, _PACKED_NODE = 1, 2
_SPECIAL_SCORES = {253: math.nan, 254: math.inf, 255: -math.inf}
_WORK_PER_ELEMENT = 64
_MODULE_LETTERS = string.ascii_uppercase + string.ascii_lowercase + string.digits + "-_"


def read_value(version: int, reader: Reader, code: int) -> bytes | Value | None:
    """None stands for an empty collection, which old versions of Redis sometimes saved."""
    read = (_OF_REDIS if version < VALKEY_VERSION else _OF_VALKEY).get(code)
    if read is None:
        raise UnsupportedError(f"of the unknown value type {code}")
    return read(reader)


def read_module_name(reader: Reader) -> str:
    """Nine letters of six bits each, ahead of ten bits of version."""
    bits = reader.length()
    return "".join(_MODULE_LETTERS[bits >> shift & 63] for shift in range(58, 9, -6))


def _refuse_module_value(reader: Reader) -> None:
    raise UnsupportedError(f"of the type {read_module_name(reader)}, which belongs to a Redis module")


def _refuse_array(_reader: Reader) -> None:
    raise UnsupportedError("an array, a type of Redis 8.8")


def _checked(value: V, count: int) -> V | None:
    if len(value) != count:
        raise RdbError(f"a {value.type_name} holds a member twice")
    return value if count else None


def _read_old_sorted_set(reader: Reader) -> SortedSet | None:
    value, count = SortedSet(), reader.length()
    _add_scores(value, ((reader.string(), _read_text_score(reader)) for _ in range(count)))
    return _checked(value, count)


def _read_text_score(reader: Reader) -> float:
    length = reader.byte()
    return _SPECIAL_SCORES[length] if length in _SPECIAL_SCORES else _score(reader.raw(length))


def _score(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _add_scores(value: SortedSet, items: Iterable[tuple[bytes, float]]) -> None:
    try:
        value.update(items)
    except ValueError:
        raise RdbError("a score is not a number") from None


def _unpacked(reader: Reader, unpack: Unpack, width: int = 1) -> list[bytes]:
    elements = unpack(reader.string())
    if len(elements) % width:
        raise RdbError("a packed value has half of a pair")
    reader.spend(_WORK_PER_ELEMENT * len(elements))
    return elements


def _read_packed(kind: Callable[[list[bytes]], V], width: int, unpack: Unpack, reader: Reader) -> V | None:
    elements = _unpacked(reader, unpack, width)
    return _checked(kind(elements), len(elements) // width)


def _sorted_set_from(flat: list[bytes]) -> SortedSet:
    value = SortedSet()
    _add_scores(value, zip(flat[::2], map(_score, flat[1::2]), strict=True))
    return value


def _read_quicklist(read_node: Callable[[Reader], list[bytes]], reader: Reader) -> List | None:
    value = List()
    for _ in range(reader.length()):
        value.push_right(read_node(reader))
    return value if len(value) else None


def _read_listpack_node(reader: Reader) -> list[bytes]:
    container = reader.length()
    if container not in (_PLAIN_NODE, _PACKED_NODE):
        raise RdbError(f"unknown list node type {container}")
    return [reader.string()] if container == _PLAIN_NODE else _unpacked(reader, unpack_listpack)


_SHARED: Decoders = {
    ValueType.STRING: Reader.string,
    ValueType.LIST: plain.read_list,
    ValueType.LIST_ZIPLIST: partial(_read_packed, List, 1, unpack_ziplist),
    ValueType.LIST_QUICKLIST: partial(_read_quicklist, partial(_unpacked, unpack=unpack_ziplist)),
    ValueType.LIST_QUICKLIST_2: partial(_read_quicklist, _read_listpack_node),
    ValueType.SET: plain.read_set,
    ValueType.SET_INTSET: partial(_read_packed, Set, 1, unpack_intset),
    ValueType.SET_LISTPACK: partial(_read_packed, Set, 1, unpack_listpack),
    ValueType.HASH: plain.read_hash,
    ValueType.HASH_ZIPMAP: partial(_read_packed, Hash, 2, unpack_zipmap),
    ValueType.HASH_ZIPLIST: partial(_read_packed, Hash, 2, unpack_ziplist),
    ValueType.HASH_LISTPACK: partial(_read_packed, Hash, 2, unpack_listpack),
    ValueType.ZSET: _read_old_sorted_set,
    ValueType.ZSET_2: plain.read_sorted_set,
    ValueType.ZSET_ZIPLIST: partial(_read_packed, _sorted_set_from, 2, unpack_ziplist),
    ValueType.ZSET_LISTPACK: partial(_read_packed, _sorted_set_from, 2, unpack_listpack),
    ValueType.STREAM: partial(read_stream, ValueType.STREAM),
    ValueType.STREAM_2: partial(read_stream, ValueType.STREAM_2),
    ValueType.STREAM_3: partial(read_stream, ValueType.STREAM_3),
    ValueType.MODULE: _refuse_module_value,
    ValueType.MODULE_2: _refuse_module_value,
}
_OF_REDIS: Decoders = _SHARED | {
    ValueType.TIMED_HASH: timed_hashes.read,
    ValueType.TIMED_HASH_LISTPACK: timed_hashes.read_listpack,
    ValueType.STREAM_4: partial(read_stream, ValueType.STREAM_4),
    ValueType.STREAM_5: partial(read_stream, ValueType.STREAM_5),
    ValueType.ARRAY: _refuse_array,
}
_OF_VALKEY: Decoders = _SHARED | {ValueType.VALKEY_TIMED_HASH: timed_hashes.read_valkeys}
