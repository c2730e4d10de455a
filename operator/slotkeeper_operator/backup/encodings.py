"""Finding where things end in RDB bytes. Only strings are decoded: the nodes do the rest, and check it.

Each function takes the bytes and an offset, and returns the offset after its thing. If that is not all there,
it raises IndexError or returns an offset beyond the end.
"""

from collections.abc import Callable
from dataclasses import dataclass

import lzf

Skip = Callable[[bytes, int], int]

_INTEGER, _COMPRESSED = 0xC0, 0xC3
_ID_SIZE, _TIME_SIZE = 16, 8
# Of LZF, which makes at most 264 bytes from 3, and of the library.
_BEST_RATIO, _LONGEST = 88, 2**31 - 2
#: From this version on, a file is Valkey's.
VALKEY = 80


class FormatError(Exception):
    """The bytes are not RDB that this release can read."""


def length(data: bytes, at: int) -> tuple[int, int]:
    """The number, and the offset after it."""
    first = data[at]
    if first < 0x40:
        return first, at + 1
    if first < 0x80:
        return (first & 0x3F) << 8 | data[at + 1], at + 2
    if first > 0x81:
        raise FormatError(f"{first:#x} does not begin a length")
    end = at + (5 if first == 0x80 else 9)
    return int.from_bytes(take(data, at + 1, end)), end


def take(data: bytes, start: int, end: int) -> bytes:
    if end > len(data):
        raise IndexError
    return data[start:end]


def skip_string(data: bytes, at: int) -> int:
    first = data[at]
    if first < 0x40:
        return at + 1 + first
    if first < _INTEGER:
        size, at = length(data, at)
        return at + size
    if first < _COMPRESSED:
        return at + 1 + (1 << (first & 3))
    if first > _COMPRESSED:
        raise FormatError(f"{first:#x} does not begin a string")
    size, at = length(data, at + 1)
    return length(data, at)[1] + size


def string(data: bytes, at: int) -> tuple[bytes, int]:
    if (first := data[at]) < _INTEGER:
        size, at = length(data, at)
        return take(data, at, at + size), at + size
    if first != _COMPRESSED:
        end = skip_string(data, at)
        return b"%d" % int.from_bytes(take(data, at + 1, end), "little", signed=True), end
    packed_size, at = length(data, at + 1)
    size, at = length(data, at)
    if (end := at + packed_size) > len(data):
        raise IndexError
    try:
        text = lzf.decompress(data[at:end], size) if _BEST_RATIO * packed_size >= size <= _LONGEST else None
    except ValueError:
        text = None
    if text is None or len(text) != size:
        raise FormatError("a compressed string is corrupt")
    return text, end


def skip_length(data: bytes, at: int) -> int:
    return length(data, at)[1]


def _raw(size: int) -> Skip:
    return lambda data, at: at + len(take(data, at, at + size))


def sequence(*parts: Skip) -> Skip:
    def skip(data: bytes, at: int) -> int:
        for part in parts:
            at = part(data, at)
        return at

    return skip


def _counted(*parts: Skip) -> Skip:
    item = parts[0] if len(parts) == 1 else sequence(*parts)

    def skip(data: bytes, at: int) -> int:
        count, at = length(data, at)
        for _ in range(count):
            at = item(data, at)
        return at

    return skip


def _skip_text_score(data: bytes, at: int) -> int:
    """Lengths from 253 stand for the infinities and for not a number."""
    return at + 1 + (data[at] if data[at] < 253 else 0)


def _stream(generation: int) -> Skip:
    def since(first: int, *parts: Skip) -> Skip:
        return sequence(*parts if generation >= first else ())

    entry_id, raw_id, time = sequence(skip_length, skip_length), _raw(_ID_SIZE), _raw(_TIME_SIZE)
    consumers = _counted(skip_string, time, since(3, time), _counted(raw_id))
    pending, released = _counted(raw_id, time, skip_length), since(5, _counted(raw_id))
    groups = _counted(skip_string, entry_id, since(2, skip_length), pending, consumers, released)
    producers = _counted(skip_string, _counted(skip_string, entry_id))
    return sequence(
        _counted(skip_string, skip_string),
        skip_length,
        entry_id,
        since(2, entry_id, entry_id, skip_length),
        groups,
        since(4, skip_length, skip_length, producers, skip_length, skip_length),
    )


@dataclass(frozen=True)
class Encoding:
    skip: Skip
    #: The oldest that has it, from 9 on. RESTORE refuses a payload of a version newer than its own.
    version: int = 9
    #: Its fields have deadlines, so the key may vanish although it has none.
    perishable: bool = False


_SHARED = {
    **dict.fromkeys((0, 9, 10, 11, 12, 13), Encoding(skip_string)),
    **dict.fromkeys((1, 2, 14), Encoding(_counted(skip_string))),
    3: Encoding(_counted(skip_string, _skip_text_score)),
    4: Encoding(_counted(skip_string, skip_string)),
    5: Encoding(_counted(skip_string, _raw(8))),
    15: Encoding(_stream(1)),
    **dict.fromkeys((16, 17), Encoding(skip_string, 10)),
    18: Encoding(_counted(skip_length, skip_string), 10),
    19: Encoding(_stream(2), 10),
    20: Encoding(skip_string, 11),
    21: Encoding(_stream(3), 11),
}
_REDIS = _SHARED | {
    24: Encoding(sequence(_raw(_TIME_SIZE), _counted(skip_length, skip_string, skip_string)), 12, True),
    25: Encoding(sequence(_raw(_TIME_SIZE), skip_string), 12, True),
    26: Encoding(_stream(4), 13),
    27: Encoding(_stream(5), 14),
}
_VALKEY = _SHARED | {22: Encoding(_counted(skip_string, skip_string, _raw(_TIME_SIZE)), VALKEY, True)}


def encodings_in(version: int) -> dict[int, Encoding]:
    """By type. The two lines have given some numbers different meanings."""
    return _VALKEY if version >= VALKEY else _REDIS
