"""Turns files and command lines into directives."""

import codecs
from collections.abc import Iterator, Sequence
from pathlib import Path

from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.settings import Directive
from slotkeeper_node.config.words import as_bytes, as_text, split_words
from slotkeeper_node.host import HOST

MAX_FILE_BYTES = 64 * 2**20


def read_lines(path: Path) -> list[bytes]:
    try:
        content = HOST.disk.read_start(path, MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ConfigError(f"can't open '{path}': {getattr(error, 'strerror', error)}") from None
    return split_lines(content, str(path))


def split_lines(content: bytes, source: str) -> list[bytes]:
    """The lines of a file, whichever line ending and byte-order mark its editor wrote."""
    if len(content) > MAX_FILE_BYTES:
        raise ConfigError(f"{source} is larger than {MAX_FILE_BYTES // 2**20} MB")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode()
    if b"\0" in content:
        raise ConfigError(f"{source} holds NUL bytes: save it as UTF-8 text")
    # Files joined by `cat` carry a mark in the middle too.
    return [line.removeprefix(codecs.BOM_UTF8) for line in content.splitlines()]


def parse_line(line: bytes, origin: str) -> Directive | None:
    """The directive on a line, or None for a blank line or a comment."""
    if not line.strip() or line.lstrip().startswith(b"#"):
        return None
    try:
        name, *args = map(as_text, split_words(line))
    except ValueError:
        raise ConfigError(f"{origin}: Unbalanced quotes in configuration line") from None
    return Directive(name.lower(), tuple(args), origin)


def parse_lines(lines: list[bytes], source: str) -> Iterator[Directive]:
    for number, line in enumerate(lines, 1):
        if directive := parse_line(line, f"{source}, line {number}"):
            yield directive


def parse_arguments(arguments: Sequence[str]) -> list[Directive]:
    """`--port 7000 --save 60 1` as two directives. An option's first value may itself start with `--`."""
    directives: list[Directive] = []
    for argument in arguments:
        last = directives[-1] if directives else None
        wants_value = last is not None and not last.args and last.name not in ("save", "sentinel")
        if argument.startswith("--") and not wants_value:
            directive = parse_line(as_bytes(argument[2:]), "command line")
            if directive is None:
                raise ConfigError(f"command line: '{argument}' names no option")
            directives.append(directive)
        elif last is not None:
            directives[-1] = last._replace(args=(*last.args, argument))
        else:
            raise ConfigError(f"command line: expected an option such as --port, not '{argument}'")
    # A bare --save switches snapshots off.
    return [d._replace(args=("",)) if d.name == "save" and not d.args else d for d in directives]
