"""Whole RDB files: a header, AUX fields, function libraries, the databases, and a checksum."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from slotkeeper_node.persistence.body import Body
from slotkeeper_node.persistence.codes import (
    FIRST_VERSION_WITH_CHECKSUM,
    MAGIC,
    NEWEST_REDIS_VERSION,
    VALKEY_MAGIC,
    VALKEY_VERSION,
    Dialect,
    Opcode,
)
from slotkeeper_node.persistence.decoding import read_module_name, read_value
from slotkeeper_node.persistence.encoding import write_value
from slotkeeper_node.persistence.errors import RdbError, UnsupportedError
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.persistence.records import read_records
from slotkeeper_node.persistence.writer import Writer
from slotkeeper_node.protocol.errors import as_bytes, as_text
from slotkeeper_node.store.database import Database

_HEADER = re.compile(rb"(%s|%s)([0-9]+)" % (MAGIC, VALKEY_MAGIC))
_HEADER_SIZE = 9


@dataclass(frozen=True)
class Contents:
    databases: Sequence[Database]
    functions: list[bytes] = field(default_factory=list)
    aux: dict[str, str] = field(default_factory=dict)
    # How to write it, if any hash field has a deadline.
    dialect: Dialect = Dialect.REDIS


@dataclass(frozen=True)
class Style:
    compress: bool = True
    checksum: bool = True
    # Whether each key's idle time or frequency is kept, for eviction.
    with_use: bool = False
    after_each_key: Callable[[], object] | None = None


def write_rdb(sink: Callable[[bytes], object], contents: Contents, style: Style) -> None:
    finish_rdb(begin_rdb(sink, contents, style), style)


def begin_rdb(sink: Callable[[bytes], object], contents: Contents, style: Style) -> Body:
    """Writes what comes before the keys."""
    writer = Writer(sink, style.compress)
    dialect = contents.dialect if any(db.perishable_count for db in contents.databases) else Dialect.COMMON
    writer.raw(dialect.header)
    _write_aux(writer, contents.aux)
    write_functions(writer, contents.functions)
    return Body(writer, contents.databases, partial(write_value, dialect), style.with_use)


def finish_rdb(body: Body, style: Style) -> None:
    """Writes the keys that are left, and what comes after them."""
    body.write_rest(style.after_each_key)
    body.writer.byte(Opcode.END)
    body.writer.finish(style.checksum)


def _write_aux(writer: Writer, aux: Mapping[str, str]) -> None:
    for name, text in aux.items():
        writer.byte(Opcode.AUX)
        writer.strings((as_bytes(name), as_bytes(text)))


def write_functions(writer: Writer, codes: Sequence[bytes]) -> None:
    for code in codes:
        writer.byte(Opcode.FUNCTION)
        writer.string(code)


def read_rdb(reader: Reader, databases: Sequence[Database], style: Style) -> Contents:
    """Fills `databases`, and leaves `reader` just past the file's end."""
    contents = Contents(databases)
    try:
        version = _read_version(reader)
        _read_body(reader, version, contents, style)
        if version >= FIRST_VERSION_WITH_CHECKSUM:
            computed, stored = reader.checksum, int.from_bytes(reader.raw(8), "little")
            if style.checksum and stored not in (0, computed):
                raise RdbError("the checksum is wrong")
    except RdbError as error:
        raise type(error)(error.problem, reader.offset) from None
    return contents


def _read_version(reader: Reader) -> int:
    header = _HEADER.fullmatch(reader.raw(_HEADER_SIZE))
    if header is None or not (version := int(header[2])):
        raise RdbError("this is not an RDB file")
    is_valkeys = header[1] == VALKEY_MAGIC
    maker, newest = ("Valkey", VALKEY_VERSION) if is_valkeys else ("Redis", NEWEST_REDIS_VERSION)
    if version > newest:
        raise UnsupportedError(
            f"RDB version {version} is too new (the newest known of {maker}'s is {newest})"
        )
    if is_valkeys and version < VALKEY_VERSION:
        raise RdbError("this is not an RDB file")
    return version


def _read_body(reader: Reader, version: int, contents: Contents, style: Style) -> None:
    databases, read = contents.databases, partial(read_value, version)
    database = databases[0]
    while (opcode := read_records(reader, database, read, style.after_each_key)) != Opcode.END:
        match opcode:
            case Opcode.SELECT_DB:
                if (index := reader.length()) >= len(databases):
                    raise RdbError(f"it holds database {index}, but the node has only {len(databases)}")
                database = databases[index]
            case Opcode.RESIZE_DB:
                # The key table grows without stalls, so it needs no sizes in advance.
                reader.length(), reader.length()
            case Opcode.SLOT_SIZES:
                reader.length(), reader.length(), reader.length()
            case Opcode.AUX:
                name, text = map(as_text, reader.strings(2))
                contents.aux[name] = text
            case Opcode.FUNCTION:
                contents.functions.append(reader.string())
            case Opcode.MODULE_AUX:
                raise UnsupportedError(f"it holds the data of a Redis module: {read_module_name(reader)}")
            case Opcode.KEY_METADATA if version >= VALKEY_VERSION:
                raise UnsupportedError("it holds a part of a slot that Valkey has not finished importing")
            case Opcode.KEY_METADATA:
                raise UnsupportedError("it holds metadata that a Redis module has attached to a key")
            case _:
                raise UnsupportedError("it holds functions in the format of a Redis 7.0 release candidate")
