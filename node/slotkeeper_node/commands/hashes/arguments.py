"""The arguments of the commands that name their fields after `FIELDS count`."""

from slotkeeper_node.commands.arguments import keyword
from slotkeeper_node.commands.expiry import TIME_UNITS
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.store.hash import LATEST_DEADLINE

# Cython refuses the types that these stand for in a function that has a C declaration.
Words = tuple[bytes, ...]
Place = int

_CONDITIONS = (b"NX", b"XX", b"GT", b"LT")
_TOO_FEW = "ERR wrong number of arguments"
_FIELDS_TWICE = "ERR FIELDS keyword specified multiple times"
_NO_FIELDS = "ERR missing FIELDS argument"


def parse_field_deadline(client: Client, unit: bytes, text: bytes) -> int:
    scale, relative = TIME_UNITS[unit]
    span = parse_integer(text)
    if span < 0:
        raise CommandError("ERR invalid expire time, must be >= 0")
    deadline: int = span * scale + client.now if relative else span * scale
    # Valkey allows later ones, and what a primary has accepted must be accepted here.
    if deadline > LATEST_DEADLINE and not client.db.access.replaying:
        assert client.command is not None
        raise CommandError(f"ERR invalid expire time in '{client.command.name}' command")
    return min(deadline, LATEST_DEADLINE)


def parse_fields(words: Words) -> Words:
    """For a command that takes nothing else."""
    if keyword(words[0]) != b"FIELDS":
        raise CommandError("ERR Mandatory argument FIELDS is missing or not at the right position")
    if _count(words[1], "ERR Number of fields must be a positive integer") != len(words) - 2:
        raise CommandError("ERR The `numfields` parameter must match the number of arguments")
    return words[2:]


def parse_condition_and_fields(words: Words) -> tuple[bytes, Words]:
    condition, position = b"", 0
    fields: Words = ()
    while position < len(words):
        word = keyword(words[position])
        if word == b"FIELDS":
            if fields:
                raise CommandError(_FIELDS_TWICE)
            if position + 2 >= len(words):
                raise CommandError("ERR FIELDS requires at least numfields and one field argument")
            fields = _run(words, position, 1, "ERR Parameter `numFields` should be greater than 0")
            position += 1 + len(fields)
        elif word not in _CONDITIONS:
            raise _unknown(words[position])
        elif condition and condition != word:
            raise CommandError("ERR Multiple condition flags specified")
        else:
            condition = word
        position += 1
    if not fields:
        raise CommandError(_NO_FIELDS)
    return condition, fields


class Options:
    """Those of HGETEX or, if `writes`, of HSETEX. Then each of `fields` is followed by its value."""

    def __init__(self, client: Client, words: Words, writes: bool) -> None:
        self.fields: Words = ()
        self.deadline: int | None = None
        # Whether KEEPTTL, or for HGETEX PERSIST, stands in place of a deadline.
        self.untimed = False
        self.condition = b""
        untimed, position = b"KEEPTTL" if writes else b"PERSIST", 0
        while position < len(words):
            word = keyword(words[position])
            if word == b"FIELDS":
                position += self._take_fields(words, position, 2 if writes else 1)
            elif word in TIME_UNITS or word == untimed:
                position += self._take_time(client, words, position, untimed)
            elif not writes or word not in (b"FNX", b"FXX"):
                raise _unknown(words[position])
            elif self.condition:
                raise CommandError("ERR Only one of FXX or FNX arguments can be specified")
            else:
                self.condition = word
            position += 1
        if not self.fields:
            raise CommandError(_NO_FIELDS)

    def _take_fields(self, words: Words, position: Place, width: Place) -> int:
        """Returns how many words after the keyword it took."""
        if self.fields:
            raise CommandError(_FIELDS_TWICE)
        if position + 2 >= len(words):
            raise CommandError(_TOO_FEW)
        self.fields = _run(words, position, width, "ERR invalid number of fields")
        return 1 + len(self.fields)

    def _take_time(self, client: Client, words: Words, position: Place, untimed: bytes) -> int:
        """Likewise."""
        if self.untimed or self.deadline is not None:
            raise CommandError(
                f"ERR Only one of EX, PX, EXAT, PXAT or {untimed.decode()} arguments can be specified"
            )
        unit = keyword(words[position])
        if unit == untimed:
            self.untimed = True
            return 0
        if position + 1 == len(words):
            raise CommandError("ERR missing expire time")
        self.deadline = parse_field_deadline(client, unit, words[position + 1])
        return 1


def _run(words: Words, position: Place, width: Place, bad_count: str) -> Words:
    """What the FIELDS at `position` announces."""
    start = position + 2
    count = _count(words[position + 1], bad_count)
    if count > (len(words) - start) // width:
        raise CommandError(_TOO_FEW)
    return words[start : start + width * count]


def _count(text: bytes, error: str) -> int:
    count = parse_integer(text, error)
    if count < 1:
        raise CommandError(error)
    return count


def _unknown(word: bytes) -> CommandError:
    return CommandError(f"ERR unknown argument: {as_text(word)}")
