"""Reads the commands in one of the log's files, and finds where its last whole one ends."""

from collections.abc import Iterator
from typing import BinaryIO

from slotkeeper_node.protocol.errors import ProtocolError, as_text
from slotkeeper_node.protocol.requests import RequestParser

MARK_PREFIX = b"#REPL:"

_CHUNK_SIZE = 256 * 1024
_LONGEST_STRING = 2**32 - 1
_ANNOTATION = b"#"


class CommandReader:
    """Iterates over the commands from the file's position on. Raises ProtocolError."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._start = file.tell()
        # An annotation is a line of text, so it parses as an inline request.
        self._parser = RequestParser(max_bulk_length=_LONGEST_STRING, allow_inline=True)
        # Where the command being handled begins. Afterwards, where the whole commands end.
        self.offset = self._start
        self.command_count = 0
        # The last position mark, while no command has followed it.
        self.mark: str | None = None
        # The mark just before the command being handled.
        self.mark_before: str | None = None
        self.torn = False

    def __iter__(self) -> Iterator[list[bytes]]:
        parser = self._parser
        while chunk := self._file.read(_CHUNK_SIZE):
            parser.feed(chunk)
            while (words := parser.next_request()) is not None:
                if not words[0].startswith(_ANNOTATION):
                    self.command_count += 1
                    self.mark_before, self.mark = self.mark, None
                    yield words
                elif words[0].startswith(MARK_PREFIX):
                    self.mark = as_text(b" ".join(words).removeprefix(MARK_PREFIX))
                self.offset = self._start + parser.consumed
        self._inspect_tail()

    def _inspect_tail(self) -> None:
        """A crash leaves the start of a command or, on some file systems, zeros. Anything else is damage."""
        self._file.seek(self.offset)
        first = self._file.read(1)
        if first not in (b"", b"*", _ANNOTATION, b"\0"):
            raise ProtocolError(f"expected '*', got {first!r}")
        self.torn = bool(first)
