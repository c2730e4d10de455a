"""Arguments that the commands of several types read in the same way."""

from slotkeeper_node.commands.arguments import INT64_MAX, parse_bounded


def parse_count(
    text: bytes, error: str = "ERR value is out of range, must be positive", least: int = 0
) -> int:
    return parse_bounded(text, least, INT64_MAX, error)


def parse_key_count(text: bytes) -> int:
    return parse_count(text, "ERR numkeys should be greater than 0", least=1)


def parse_limit(text: bytes) -> int | None:
    """The LIMIT of a command that counts, where 0 means that there is none."""
    return parse_count(text, "ERR LIMIT can't be negative") or None


def index_span(first: int, last: int, length: int) -> tuple[int, int]:
    """Turns two inclusive indexes, which count from the end if negative, into a start and a stop."""
    if first < 0:
        first = max(first + length, 0)
    if last < 0:
        last += length
    elif last >= length:
        last = length - 1
    return (first, last + 1) if first <= last else (0, 0)
