"""BITFIELD: integers of any width at any bit of a string."""

from collections.abc import Iterator, Sequence

from slotkeeper_node.commands.bitmaps import parse_offset
from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key, KeyUse
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.bits import read_bits, write_bits
from slotkeeper_node.store.database import Database

_ARGUMENT_COUNTS = {b"GET": 2, b"SET": 3, b"INCRBY": 3, b"OVERFLOW": 1}
_TYPES = {b"i%d" % width: (True, width) for width in range(1, 65)}
_TYPES |= {b"u%d" % width: (False, width) for width in range(1, 64)}
_BAD_TYPE = "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is."


class _Field:
    def __init__(self, is_signed: bool, width: int, offset: int) -> None:
        self.is_signed, self.width, self.offset = is_signed, width, offset
        # The index after its last byte.
        self.end = (offset + width + 7) // 8

    def fitted(self, number: int, overflow: bytes) -> int | None:
        lowest = -(1 << self.width - 1) if self.is_signed else 0
        wrapped = (number - lowest) % (1 << self.width) + lowest
        if wrapped == number or overflow == b"WRAP":
            return wrapped
        if overflow == b"SAT":
            return lowest if number < lowest else lowest + (1 << self.width) - 1
        return None

    def read(self, db: Database, key: bytes) -> int:
        bits = read_bits(db, key, self.offset, self.width)
        return bits - (bits >> self.width - 1 << self.width) if self.is_signed else bits

    def write(self, db: Database, key: bytes, number: int) -> None:
        write_bits(db, key, self.offset, self.width, number % 2**64 if number < 0 else number)


class _Step:
    def __init__(self, action: bytes, field: _Field, number: int, overflow: bytes) -> None:
        self.action, self.field, self.number, self.overflow = action, field, number, overflow


def _clauses(words: Sequence[bytes]) -> Iterator[tuple[bytes, Sequence[bytes]]]:
    position = 0
    while position < len(words):
        action = words[position].upper()
        start, position = position + 1, position + 1 + _ARGUMENT_COUNTS.get(action, len(words))
        if position > len(words):
            raise CommandError(SYNTAX)
        yield action, words[start:position]


def _key_use(args: Sequence[bytes]) -> list[KeyUse]:
    try:
        reads_only = all(action in (b"GET", b"OVERFLOW") for action, _ in _clauses(args[2:]))
    except CommandError:
        reads_only = False
    return [KeyUse(1, frozenset({"RO", "access"} if reads_only else {"RW", "access", "update"}))]


class BitfieldCommands:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @command("write denyoom @bitmap", Key("RW access update variable_flags"), find_keys=_key_use)
    def bitfield(self, client: Client, key: bytes, *operations: bytes) -> Reply:
        """Reads, sets and adds to integers within a string."""
        steps, db = self._parse(client, operations), client.db
        if not (ends := [step.field.end for step in steps if step.action != b"GET"]):
            return _read_fields(client, key, steps)
        length, needed = db.string_length(key) or 0, max(ends)
        if needed > length:
            db.write_range(key, needed - 1, b"\0")
        changes = 0
        replies: list[int | None] = []
        for step in steps:
            old = step.field.read(db, key)
            new = old if step.action == b"GET" else _next_value(step, old)
            if new is not None and new != old:
                step.field.write(db, key, new)
                changes += 1
            replies.append(old if step.action == b"SET" and new is not None else new)
        if changes or needed > length:
            client.changed(key, "setbit", max(changes, 1))
        return replies

    @command("readonly fast @bitmap", Key("RO access"))
    def bitfield_ro(self, client: Client, key: bytes, *operations: bytes) -> Reply:
        """Reads integers within a string."""
        steps = self._parse(client, operations)
        if any(step.action != b"GET" for step in steps):
            raise CommandError("ERR BITFIELD_RO only supports the GET subcommand")
        return _read_fields(client, key, steps)

    def _parse(self, client: Client, words: Sequence[bytes]) -> list[_Step]:
        steps, overflow = [], b"WRAP"
        for action, args in _clauses(words):
            if action == b"OVERFLOW":
                if (overflow := args[0].upper()) not in (b"WRAP", b"SAT", b"FAIL"):
                    raise CommandError("ERR Invalid OVERFLOW type specified")
                continue
            if args[0] not in _TYPES:
                raise CommandError(_BAD_TYPE)
            is_signed, width = _TYPES[args[0]]
            unit = width if args[1].startswith(b"#") else 1
            field = _Field(
                is_signed, width, parse_offset(self._settings, client, args[1].removeprefix(b"#"), unit)
            )
            steps.append(_Step(action, field, 0 if action == b"GET" else parse_integer(args[2]), overflow))
        return steps


def _read_fields(client: Client, key: bytes, steps: Sequence[_Step]) -> list[int]:
    with Reading(client):
        client.db.string_length(key)  # refuses another type
    return [step.field.read(client.db, key) for step in steps]


def _next_value(step: _Step, old: int) -> int | None:
    if step.action == b"INCRBY":
        return step.field.fitted(old + step.number, step.overflow)
    # Redis takes a negative number for an unsigned field as a very large one.
    return step.field.fitted(step.number if step.field.is_signed else step.number % 2**64, step.overflow)
