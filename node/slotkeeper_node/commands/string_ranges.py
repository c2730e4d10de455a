"""Parts of strings."""

from slotkeeper_node.commands.arguments import Arguments
from slotkeeper_node.config.options.network import PROTO_MAX_BULK_LEN
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key, Keys
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.subsequence import common_runs

_LONGEST_STORABLE = 2**32 - 1
_LCS_BYTES_PER_CELL = 4  # what Redis needs, so that both refuse the same requests


@command("readonly fast @string", Key("RO"))
def strlen(client: Client, key: bytes) -> int:
    """Gives a string's length."""
    return client.db.string_length(key) or 0


@command("readonly @string", Key("RO access"), name="substr")
@command("readonly @string", Key("RO access"))
def getrange(client: Client, key: bytes, start: bytes, end: bytes) -> bytes:
    """Reads part of a string."""
    first, last = parse_integer(start), parse_integer(end)
    length = client.db.string_length(key) or 0
    if last < first < 0:
        return b""
    first, last = (max(index + length, 0) if index < 0 else index for index in (first, last))
    return client.db.read_range(key, first, last + 1)


class StringRangeCommands:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @command("write denyoom fast @string", Key("RW insert"))
    def append(self, client: Client, key: bytes, value: bytes) -> int:
        """Adds to the end of a string."""
        return self._write(client, key, client.db.string_length(key) or 0, value, "append")

    @command("write denyoom @string", Key("RW update"))
    def setrange(self, client: Client, key: bytes, offset: bytes, value: bytes) -> int:
        """Overwrites part of a string."""
        if (start := parse_integer(offset)) < 0:
            raise CommandError("ERR offset is out of range")
        length = client.db.string_length(key) or 0
        return self._write(client, key, start, value, "setrange") if value else length

    @command("readonly @string", Keys("RO access", last=1))
    def lcs(self, client: Client, key1: bytes, key2: bytes, *options: bytes) -> Reply:
        """Finds the longest subsequence that two strings share."""
        one, other = (client.db.get(key) for key in (key1, key2))
        if not (isinstance(one, bytes | None) and isinstance(other, bytes | None)):
            raise CommandError("ERR The specified keys must contain string values")
        one, other = one or b"", other or b""
        switches, shortest = _parse_lcs_options(Arguments(options))
        if _LCS_BYTES_PER_CELL * (len(one) + 1) * (len(other) + 1) > self._settings[PROTO_MAX_BULK_LEN]:
            raise CommandError("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
        runs = common_runs(one, other)
        total = sum(run.length for run in runs)
        if b"LEN" in switches:
            return total
        if b"IDX" not in switches:
            return b"".join(one[run.in_one : run.in_one + run.length] for run in reversed(runs))
        shown = 3 if b"WITHMATCHLEN" in switches else 2
        matches = [
            ((in_one, in_one + length - 1), (in_other, in_other + length - 1), length)[:shown]
            for in_one, in_other, length in runs
            if length >= shortest
        ]
        return {b"matches": matches, b"len": total}

    def _write(self, client: Client, key: bytes, offset: int, value: bytes, event: str) -> int:
        limit = _LONGEST_STORABLE if client.db.access.replaying else self._settings[PROTO_MAX_BULK_LEN]
        if offset + len(value) > min(limit, _LONGEST_STORABLE):
            raise CommandError("ERR string exceeds maximum allowed size (proto-max-bulk-len)")
        length = client.db.write_range(key, offset, value)
        client.changed(key, event)
        return length


def _parse_lcs_options(arguments: Arguments) -> tuple[set[bytes], int]:
    switches, shortest = set(), 0
    for keyword in arguments:
        if keyword == b"MINMATCHLEN":
            shortest = arguments.take_integer()
        elif keyword in (b"IDX", b"LEN", b"WITHMATCHLEN"):
            switches.add(keyword)
        else:
            raise CommandError(SYNTAX)
    if switches >= {b"IDX", b"LEN"}:
        raise CommandError("ERR If you want both the length and indexes, please just use IDX.")
    return switches, shortest
