"""Commands as MONITOR and SLOWLOG may show them: with no password."""

from collections.abc import Iterator, Sequence

from slotkeeper_node.config.catalog import find_option
from slotkeeper_node.config.words import as_text

REDACTED = b"(redacted)"

# Per command: the keywords that introduce credentials, and how many words of them follow.
_KEYWORDS = {
    "hello": {b"auth": 2},
    "migrate": {b"auth": 1, b"auth2": 2},
    "sentinel|set": {b"auth-pass": 1},
    "sentinel|config": {b"sentinel-pass": 1},
}


def redacted(command: str, words: Sequence[bytes]) -> list[bytes]:
    """`words`, which start with the command's name, with secrets replaced. `command` is its full name."""
    secret = set(_secret_positions(command, words))
    return [REDACTED if position in secret else word for position, word in enumerate(words)]


def _secret_positions(command: str, words: Sequence[bytes]) -> Iterator[int]:
    if command in ("auth", "acl|setuser"):
        yield from range(command.count("|") + 1, len(words))
    elif command == "config|set":
        for position in range(2, len(words)):
            option = find_option(as_text(words[position]))
            if option and option.secret:
                yield position + 1
    elif keywords := _KEYWORDS.get(command):
        for position, word in enumerate(words):
            yield from range(position + 1, position + 1 + keywords.get(word.lower(), 0))
