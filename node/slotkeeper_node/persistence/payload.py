"""What DUMP and FUNCTION DUMP return: RDB bytes, then the RDB version, then a checksum."""

from collections.abc import Callable, Iterable

from slotkeeper_node.persistence.codes import NEWEST_READ_VERSION, WRITTEN_VERSION, Opcode
from slotkeeper_node.persistence.decoding import read_value
from slotkeeper_node.persistence.encoding import write_value
from slotkeeper_node.persistence.errors import RdbError
from slotkeeper_node.persistence.rdb import write_functions
from slotkeeper_node.persistence.reader import unsealed
from slotkeeper_node.persistence.slices import Slices
from slotkeeper_node.persistence.writer import Writer
from slotkeeper_node.store.value import Value

Pause = Callable[[], object] | None

_TYPE_SIZE, _VERSION_SIZE, _CHECKSUM_SIZE = 1, 2, 8
_FOOTER_SIZE = _VERSION_SIZE + _CHECKSUM_SIZE


def dump_value(value: bytes | Value, compress: bool = True, pause: Pause = None) -> bytes:
    pieces: list[bytes] = []
    writer = Writer(pieces.append, compress, pause)
    write_value(writer, value)
    return _sealed(writer, pieces)


def stored_size(value: bytes | Value) -> int:
    """The bytes that it takes in a compressed snapshot, without its type."""
    sizes: list[int] = []
    writer = Writer(lambda piece: sizes.append(len(piece)), True)
    write_value(writer, value)
    writer.finish()
    return sum(sizes) - _TYPE_SIZE - _CHECKSUM_SIZE


def restore_value(payload: bytes, pause: Pause = None) -> bytes | Value:
    reader = unsealed(payload, NEWEST_READ_VERSION, pause)
    value = read_value(reader, reader.byte())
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
    return _sealed(writer, pieces)


def restore_functions(payload: bytes) -> list[bytes]:
    reader = unsealed(payload, NEWEST_READ_VERSION, None)
    codes = []
    while reader.offset < len(payload) - _FOOTER_SIZE:
        if reader.byte() != Opcode.FUNCTION:
            raise RdbError("given type is not a function")
        codes.append(reader.string())
    if reader.offset > len(payload) - _FOOTER_SIZE:
        raise RdbError("the data ends too early")
    return codes


def _sealed(writer: Writer, pieces: list[bytes]) -> bytes:
    writer.integer(WRITTEN_VERSION, _VERSION_SIZE)
    writer.finish()
    return b"".join(pieces)
