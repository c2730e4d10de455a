"""The list of the files that make up the log. Each line reads `file NAME seq N type b|i|h`."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from slotkeeper_node.config.words import as_bytes, as_text, join_words, split_words


class Part(NamedTuple):
    name: str
    sequence: int


@dataclass(frozen=True)
class Manifest:
    base: Part | None = None
    increments: tuple[Part, ...] = ()
    # Files that a rewrite has replaced, and that have yet to be deleted.
    history: tuple[Part, ...] = ()

    @property
    def parts(self) -> tuple[Part, ...]:
        """In the order in which they are loaded."""
        return (self.base, *self.increments) if self.base else self.increments

    def render(self) -> bytes:
        kinds = ((b"b", [self.base] if self.base else []), (b"h", self.history), (b"i", self.increments))
        return b"".join(
            join_words([b"file", as_bytes(name), b"seq", b"%d" % sequence, b"type", kind]) + b"\n"
            for kind, parts in kinds
            for name, sequence in parts
        )

    @classmethod
    def parse(cls, text: bytes) -> Self:
        """Raises ValueError, naming the line."""
        found: dict[bytes, list[Part]] = {b"b": [], b"i": [], b"h": []}
        for number, line in enumerate(text.splitlines(), start=1):
            if line.startswith(b"#"):
                continue
            try:
                kind, part = _parse_line(line)
                if kind not in found:
                    raise ValueError("unknown file type")
                if found[kind] and kind == b"b":
                    raise ValueError("a second base")
                if found[kind] and kind == b"i" and part.sequence <= found[kind][-1].sequence:
                    raise ValueError("the increments are out of order")
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
            found[kind].append(part)
        manifest = cls(next(iter(found[b"b"]), None), tuple(found[b"i"]), tuple(found[b"h"]))
        if not manifest.parts:
            raise ValueError("it lists no file")
        return manifest


def _parse_line(line: bytes) -> tuple[bytes, Part]:
    words = split_words(line)
    fields = {key.lower(): value for key, value in zip(words[::2], words[1::2], strict=False)}
    if len(words) % 2 or not fields.keys() >= {b"file", b"seq", b"type"} or not fields[b"seq"].isdigit():
        raise ValueError("expected `file NAME seq N type T`")
    if fields[b"file"] in (b"", b".", b"..") or set(fields[b"file"]) & set(b"/\0"):
        raise ValueError("a file's name can't be a path")
    return fields[b"type"], Part(as_text(fields[b"file"]), int(fields[b"seq"]))
