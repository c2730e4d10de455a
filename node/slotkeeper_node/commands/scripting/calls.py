"""What EVAL and FCALL have in common."""

from slotkeeper_node.dispatch.keyspecs import CountedKeys
from slotkeeper_node.protocol.errors import NOT_AN_INTEGER, CommandError
from slotkeeper_node.protocol.numbers import parse_integer

_TRAITS = "noscript skip_monitor no_mandatory_keys stale interruptible @scripting"
WRITING = (f"{_TRAITS} may_replicate", CountedKeys("RW access update", 2))
READING = (f"{_TRAITS} readonly", CountedKeys("RO access", 2))


def keys_and_args(
    count: bytes, words: tuple[bytes, ...], error: str = NOT_AN_INTEGER
) -> tuple[list[bytes], list[bytes]]:
    key_count = parse_integer(count, error)
    if key_count > len(words):
        raise CommandError("ERR Number of keys can't be greater than number of args")
    if key_count < 0:
        raise CommandError("ERR Number of keys can't be negative")
    return list(words[:key_count]), list(words[key_count:])
