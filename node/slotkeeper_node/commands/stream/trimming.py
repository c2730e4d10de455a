"""The options that XADD and XTRIM share."""

from slotkeeper_node.commands.arguments import keyword
from slotkeeper_node.commands.stream.ids import parse_id
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.store.stream import Stream, block_entry_limit

_BLOCKS_PER_TRIM = 100
_MOST_PER_TRIM = 1_000_000
_USUAL_PER_TRIM = 10_000


class Trim:
    def __init__(self) -> None:
        self.wanted = self.approximate = False
        self.length, self.min_id = 0, -1
        self.limit: int | None = None

    def read(self, words: tuple[bytes, ...], at: int) -> int:
        """Takes the option at `at`, and says how many words it had: none if it is not a trimming option."""
        left = len(words) - at - 1
        option = keyword(words[at]) if left else b""
        if option == b"LIMIT":
            self.limit = _not_negative(words[at + 1], "LIMIT")
            return 2
        if option != b"MAXLEN" and option != b"MINID":
            return 0
        if self.wanted:
            raise CommandError(
                "ERR syntax error, MAXLEN and MINID options at the same time are not compatible"
            )
        size = 3 if left >= 2 and words[at + 1] in (b"~", b"=") else 2
        self.wanted, self.approximate = True, size == 3 and words[at + 1] == b"~"
        if option == b"MAXLEN":
            self.length = _not_negative(words[at + size - 1], "MAXLEN")
        else:
            self.min_id = parse_id(words[at + size - 1])
        return size

    def check(self, client: Client, *, required: bool) -> None:
        if self.limit and not self.wanted:
            raise CommandError(
                "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy"
            )
        if required and not self.wanted:
            raise CommandError("ERR syntax error, XTRIM must be called with a trimming strategy")
        if client.db.access.replaying:
            # Redis passes LIMIT on beside the exact length that it reached.
            self.limit = 0
        elif self.limit is not None and not self.approximate:
            raise CommandError("ERR syntax error, LIMIT cannot be used without the special ~ option")
        elif self.limit is None and self.approximate:
            self.limit = min(_BLOCKS_PER_TRIM * block_entry_limit() or _USUAL_PER_TRIM, _MOST_PER_TRIM)

    def apply(self, stream: Stream) -> int:
        return stream.trim(self.length, self.min_id, self.approximate, self.limit or 0) if self.wanted else 0


def exact_trim(stream: Stream) -> tuple[bytes, bytes, int]:
    """Options that leave a replica with the same entries, however its blocks are cut."""
    return b"MAXLEN", b"=", len(stream)


def _not_negative(text: bytes, option: str) -> int:
    if (number := parse_integer(text)) < 0:
        raise CommandError(f"ERR The {option} argument must be >= 0.")
    return number
