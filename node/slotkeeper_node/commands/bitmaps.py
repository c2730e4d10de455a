"""Strings as arrays of bits. Bit 0 is the highest of the first byte."""

from collections.abc import Iterator
from typing import Literal

from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.config.options.network import PROTO_MAX_BULK_LEN
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key, Keys
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.bits import combine, count_ones, read_bits, write_bits
from slotkeeper_node.store.database import Database

_BAD_OFFSET = "ERR bit offset is not an integer or out of range"
_BAD_BIT = "ERR bit is not an integer or out of range"
_LONGEST_STRING = 2**32 - 16
_CHUNK_SIZE = 32 * 1024
_UNITS = {b"BIT": 1, b"BYTE": 8}
_OPERATIONS: dict[bytes, Literal["and", "or", "xor"]] = {b"AND": "and", b"OR": "or", b"XOR": "xor"}
_INVERTED = bytes(range(255, -1, -1))


def parse_offset(settings: Settings, client: Client, text: bytes, unit: int = 1) -> int:
    offset = parse_integer(text, _BAD_OFFSET) * unit
    limit = _LONGEST_STRING if client.db.access.replaying else settings[PROTO_MAX_BULK_LEN]
    if not 0 <= offset // 8 < min(limit, _LONGEST_STRING):
        raise CommandError(_BAD_OFFSET)
    return offset


class BitCommands:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @command("readonly fast @bitmap", Key("RO access"))
    def getbit(self, client: Client, key: bytes, offset: bytes) -> Reply:
        """Returns one bit of a string."""
        position = parse_offset(self._settings, client, offset)
        client.db.string_length(key)
        return read_bits(client.db, key, position, 1)

    @command("write denyoom @bitmap", Key("RW access update"))
    def setbit(self, client: Client, key: bytes, offset: bytes, bit: bytes) -> Reply:
        """Sets or clears one bit of a string, and returns what it was."""
        position = parse_offset(self._settings, client, offset)
        if (wanted := parse_integer(bit, _BAD_BIT)) not in (0, 1):
            raise CommandError(_BAD_BIT)
        if grows := position // 8 >= (client.db.string_length(key) or 0):
            client.db.write_range(key, position // 8, b"\0")
        former = read_bits(client.db, key, position, 1)
        if former != wanted or grows:
            write_bits(client.db, key, position, 1, wanted)
            client.changed(key, "setbit")
        return former


@command("readonly @bitmap", Key("RO access"))
def bitcount(client: Client, key: bytes, *bounds: bytes) -> Reply:
    """Counts the set bits of a string, or of a range of it."""
    if len(bounds) not in (0, 2, 3):
        raise CommandError(SYNTAX)
    start, end = map(parse_integer, bounds[:2]) if bounds else (0, -1)
    unit = _parse_unit(bounds[2:])
    if (length := client.db.string_length(key)) is None or end < start < 0:
        return 0
    bits = _bit_range(start, end, unit, length)
    return sum(count_ones(chunk) for _, chunk in _chunks(client.db, key, bits, padding=0))


@command("readonly @bitmap", Key("RO access"))
def bitpos(client: Client, key: bytes, bit: bytes, *bounds: bytes) -> Reply:
    """Finds the first set or clear bit of a string, or of a range of it."""
    if (wanted := parse_integer(bit)) not in (0, 1):
        raise CommandError("ERR The bit argument must be 1 or 0.")
    if len(bounds) > 3:
        raise CommandError(SYNTAX)
    start, unit = parse_integer(bounds[0]) if bounds else 0, _parse_unit(bounds[2:])
    end = parse_integer(bounds[1]) if len(bounds) > 1 else -1
    if (length := client.db.string_length(key)) is None:
        return -wanted
    bits = _bit_range(start, end, unit, length)
    skipped = b"\x00" if wanted else b"\xff"
    for index, chunk in _chunks(client.db, key, bits, padding=skipped[0]):
        if chunk != skipped * len(chunk):
            rest = chunk.lstrip(skipped)
            return (index + len(chunk) - len(rest) + 1) * 8 - (rest[0] ^ skipped[0]).bit_length()
    # With no end given, the string counts as followed by zeros.
    return bits.stop if bits and not wanted and len(bounds) < 2 else -1


@command("write denyoom @bitmap", Key("OW update", 2), Keys("RO access", 3))
def bitop(client: Client, operation: bytes, destination: bytes, first: bytes, *others: bytes) -> Reply:
    """Stores the AND, OR, XOR or NOT of strings."""
    if (name := operation.upper()) not in (*_OPERATIONS, b"NOT"):
        raise CommandError(SYNTAX)
    if name == b"NOT" and others:
        raise CommandError("ERR BITOP NOT must be called with a single source key.")
    with Reading(client):
        # A key that is named many times is copied once.
        strings = {key: client.db.get_string(key) or b"" for key in dict.fromkeys((first, *others))}
    sources = [strings[key] for key in (first, *others)]
    result = sources[0].translate(_INVERTED) if name == b"NOT" else combine(_OPERATIONS[name], sources)
    if result:
        client.db.set(destination, result)
        client.changed(destination, "set")
    elif client.db.delete(destination):
        client.changed(destination, "del")
    return len(result)


def _parse_unit(words: tuple[bytes, ...]) -> int:
    if words and words[0].upper() not in _UNITS:
        raise CommandError(SYNTAX)
    return _UNITS[words[0].upper()] if words else 8


def _bit_range(start: int, end: int, unit: int, length: int) -> range:
    """`start` and `end` are included, and count from the string's end if they are negative."""
    size = length * 8 // unit
    start, end = (max(index + size, 0) if index < 0 else index for index in (start, end))
    return range(min(start, size) * unit, min(end + 1, size) * unit)


def _chunks(db: Database, key: bytes, bits: range, padding: int) -> Iterator[tuple[int, bytes]]:
    """The bytes that hold `bits`, after their index. Bits outside the range are taken from `padding`."""
    first, stop = bits.start // 8, (bits.stop + 7) // 8
    for index in range(first, stop if bits else first, _CHUNK_SIZE):
        chunk = db.read_range(key, index, min(index + _CHUNK_SIZE, stop))
        if index == first and bits.start % 8:
            chunk = _padded(chunk[0], 0xFF >> bits.start % 8, padding) + chunk[1:]
        if index + len(chunk) == stop and bits.stop % 8:
            chunk = chunk[:-1] + _padded(chunk[-1], 0xFF00 >> bits.stop % 8, padding)
        yield index, chunk


def _padded(byte: int, kept: int, padding: int) -> bytes:
    return (byte & kept | padding & ~kept).to_bytes()
