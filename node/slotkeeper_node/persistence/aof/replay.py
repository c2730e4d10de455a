"""Runs the commands in one of the log's files, and finds where its last whole one ends."""

import logging
import os
from collections.abc import Callable
from typing import BinaryIO, Protocol

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.persistence.errors import DataFileError
from slotkeeper_node.protocol.errors import CommandError, ProtocolError, is_not_understood
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.protocol.requests import RequestParser

log = logging.getLogger(__name__)

_CHUNK_SIZE = 16 * 1024
_LONGEST_STRING = 2**32 - 1
_ANNOTATION = b"#"
_CHANGE_NOTHING = frozenset((b"PING", b"SELECT"))
_NO_SUCH_DATABASE = ("ERR DB index", "ERR SELECT")


class Reckoner(Protocol):
    """Works out from a log's annotations where its data stands."""

    def annotation(self, words: list[bytes], wrote: bool) -> bool: ...

    def unaccounted(self, written: int, *, blank: bool, torn: bool) -> None: ...


def replay(
    file: BinaryIO,
    client: Client,
    run: Callable[[Client, list[bytes]], Reply],
    pause: Callable[[], object],
    reckoner: Reckoner,
) -> int | None:
    """Starts at the file's position. Returns where to cut it, if it ends inside a command or a transaction.

    Raises DataFileError.
    """
    # An annotation is a line of text, so it parses as an inline request.
    parser = RequestParser(max_bulk_length=_LONGEST_STRING, allow_inline=True)
    start, end = file.tell(), _end_of_content(file)
    # Counted from there: the ends of the last request, whole unit, write, and telling annotation.
    done = whole = written = accounted = 0
    last: list[bytes] = []
    try:
        while chunk := file.read(min(_CHUNK_SIZE, end - file.tell())):
            parser.feed(chunk)
            for words in iter(parser.next_request, None):
                if words[0][:1] != _ANNOTATION:
                    reply = run(client, words)
                    if type(reply) is CommandError or type(reply) is list:
                        _check(reply)
                    if client.transaction is None:
                        last = words
                        if words[0] not in _CHANGE_NOTHING:
                            written = parser.consumed
                elif reckoner.annotation(words, written > accounted):
                    accounted, last = parser.consumed, []
                done = parser.consumed
                if client.transaction is None:
                    whole = done
            pause()
        _check_zeros(file, parser)
        torn = _has_torn_tail(file, start + done) or whole < done
    except (ProtocolError, CommandError) as error:
        raise DataFileError(f"{str(error).removeprefix('ERR ')} at offset {start + done}") from None
    if last:
        reckoner.unaccounted(max(written - accounted, 0), blank=last == [b"PING"], torn=torn)
    return start + whole if torn else None


def _end_of_content(file: BinaryIO) -> int:
    """A power cut can leave zeros in place of the last bytes. Parsed, they would fill up a torn value."""
    start, end = file.tell(), file.seek(0, os.SEEK_END)
    content = b""
    while end > start and not content:
        chunk_start = file.seek(max(start, end - _CHUNK_SIZE))
        content = file.read(end - chunk_start).rstrip(b"\0")
        end = chunk_start + len(content)
    file.seek(start)
    return end


def _check_zeros(file: BinaryIO, parser: RequestParser) -> None:
    """Beyond the rest of one command and one line, zeros may stand for any amount of data that was synced."""
    try:
        while chunk := file.read(_CHUNK_SIZE):
            parser.feed(chunk)
            parser.next_request()
        parser.next_request()
    except ProtocolError:
        raise ProtocolError("it ends in too many zeros to be only torn") from None


def _check(reply: Reply) -> None:
    for outcome in reply if isinstance(reply, list) else (reply,):
        if isinstance(outcome, CommandError):
            # After one of these, the data would not be what was logged.
            if is_not_understood(outcome) or outcome.message.startswith(_NO_SUCH_DATABASE):
                raise outcome
            log.warning("A command in the append-only file failed: %s", outcome.message)


def _has_torn_tail(file: BinaryIO, offset: int) -> bool:
    """A crash leaves the start of a command or, on some file systems, zeros. Anything else is damage."""
    file.seek(offset)
    first = file.read(1)
    if first not in (b"", b"*", _ANNOTATION, b"\0"):
        raise ProtocolError(f"expected '*', got {first!r}")
    return bool(first)
