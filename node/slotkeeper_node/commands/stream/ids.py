"""Stream IDs as clients write them."""

from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.store.stream import LAST_ID, id_or_none

LAST_SEQUENCE = 2**64 - 1


def parse_id(text: bytes, missing_sequence: int = 0) -> int:
    entry_id = id_or_none(text, missing_sequence)
    if entry_id is None:
        raise CommandError("ERR Invalid stream ID specified as stream command argument")
    return entry_id


def parse_bound(text: bytes, missing_sequence: int = 0) -> int:
    """An ID, or `-` or `+`."""
    return 0 if text == b"-" else LAST_ID if text == b"+" else parse_id(text, missing_sequence)


def parse_start(text: bytes) -> int:
    """The first ID of an interval. `(` leaves the given one out."""
    if not text.startswith(b"("):
        return parse_bound(text)
    if (start := parse_id(text[1:]) + 1) > LAST_ID:
        raise CommandError("ERR invalid start ID for the interval")
    return start


def parse_end(text: bytes) -> int:
    if not text.startswith(b"("):
        return parse_bound(text, LAST_SEQUENCE)
    if (end := parse_id(text[1:], LAST_SEQUENCE) - 1) < 0:
        raise CommandError("ERR invalid end ID for the interval")
    return end
