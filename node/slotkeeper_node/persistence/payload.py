"""What DUMP and FUNCTION DUMP return: RDB bytes, then the RDB version, then a checksum."""

from collections.abc import Callable, Iterable

from slotkeeper_node.persistence.codes import NEWEST_REDIS_VERSION, VALKEY_VERSION, Dialect, Opcode, ValueType
from slotkeeper_node.persistence.crc64 import crc64
from slotkeeper_node.persistence.decoding import read_value
from slotkeeper_node.persistence.encoding import has_field_deadlines, write_value
from slotkeeper_node.persistence.errors import PayloadError, RdbError
from slotkeeper_node.persistence.rdb import write_functions
from slotkeeper_node.persistence.reader import Reader, unsealed
from slotkeeper_node.persistence.slices import Slices
from slotkeeper_node.persistence.writer import Writer
from slotkeeper_node.store.value import Value

Pause = Callable[[], object] | None

_TYPE_SIZE, _VERSION_SIZE, _CHECKSUM_SIZE = 1, 2, 8
_FOOTER_SIZE = _VERSION_SIZE + _CHECKSUM_SIZE
_COMMON_VERSION = Dialect.COMMON.value


def dump_value(
    value: bytes | Value, compress: bool = True, pause: Pause = None, *, with_deadlines: bool = True
) -> bytes:
    """In the oldest version that holds it."""
    timed = with_deadlines and has_field_deadlines(value)
    pieces: list[bytes] = []
    writer = Writer(pieces.append, compress, pause)
    write_value(Dialect.REDIS if timed else Dialect.COMMON, writer, value)
    return _sealed(writer, pieces, Dialect.REDIS.value if timed else _COMMON_VERSION)


def is_common(payload: bytes) -> bool:
    """Whether Redis 7.0 would take it too. It must be sound."""
    return _version(payload) <= _COMMON_VERSION


def as_common(payload: bytes, value: bytes | Value) -> bytes:
    """The payload of `value` in the version that Redis 7.0 takes, and so with no deadlines of fields."""
    if payload[0] > ValueType.STREAM_2:
        return dump_value(value, with_deadlines=False)
    body = payload[:-_FOOTER_SIZE] + _COMMON_VERSION.to_bytes(_VERSION_SIZE, "little")
    return body + crc64(body).to_bytes(_CHECKSUM_SIZE, "little")


def stored_size(value: bytes | Value) -> int:
    """The bytes that it takes in a compressed snapshot, without its type."""
    sizes: list[int] = []
    writer = Writer(lambda piece: sizes.append(len(piece)), True)
    write_value(Dialect.REDIS, writer, value)
    writer.finish()
    return sum(sizes) - _TYPE_SIZE - _CHECKSUM_SIZE


def restore_value(payload: bytes, pause: Pause = None) -> bytes | Value:
    reader = _unsealed(payload, pause)
    value = read_value(_version(payload), reader, reader.byte())
    if value is None:
        raise RdbError("the value is empty")
    if reader.offset > len(payload) - _FOOTER_SIZE:
        raise RdbError("the data ends too early")
    return value


async def restore_in_slices(payload: bytes) -> bytes | Value:
    slices = Slices()
    return await slices.run(lambda: restore_value(payload, slices.pause))


def dump_functions(codes: Iterable[bytes]) -> bytes:
    pieces: list[bytes] = []
    writer = Writer(pieces.append)
    write_functions(writer, list(codes))
    return _sealed(writer, pieces, _COMMON_VERSION)


def restore_functions(payload: bytes) -> list[bytes]:
    reader = _unsealed(payload, None)
    codes = []
    while reader.offset < len(payload) - _FOOTER_SIZE:
        if reader.byte() != Opcode.FUNCTION:
            raise RdbError("given type is not a function")
        codes.append(reader.string())
    if reader.offset > len(payload) - _FOOTER_SIZE:
        raise RdbError("the data ends too early")
    return codes


def _version(payload: bytes) -> int:
    return payload[-_FOOTER_SIZE] | payload[1 - _FOOTER_SIZE] << 8


def _unsealed(payload: bytes, pause: Pause) -> Reader:
    reader = unsealed(payload, VALKEY_VERSION, pause)
    if NEWEST_REDIS_VERSION < _version(payload) < VALKEY_VERSION:
        raise PayloadError("the payload's version is wrong")
    return reader


def _sealed(writer: Writer, pieces: list[bytes], version: int) -> bytes:
    writer.integer(version, _VERSION_SIZE)
    writer.finish()
    return b"".join(pieces)
