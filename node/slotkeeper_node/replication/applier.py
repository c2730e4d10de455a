"""Runs the commands that a primary streams to this node."""

import logging
from collections.abc import Callable
from typing import Generic, TypeVar

from slotkeeper_node.config.options.replication import PROPAGATION_ERROR_BEHAVIOR
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.protocol.errors import CommandError, ProtocolError, is_not_understood
from slotkeeper_node.protocol.requests import RequestParser
from slotkeeper_node.replication.stream import Stream

log = logging.getLogger(__name__)

Obstacle = TypeVar("Obstacle")

# Whatever the primary accepted must be accepted here.
_ANY_LENGTH = 2**62
# As either engine spells them.
_CHANGE_NOTHING = frozenset(
    spelling
    for name in (b"PING", b"REPLCONF", b"SELECT", b"MULTI", b"EXEC", b"PUBLISH", b"SPUBLISH")
    for spelling in (name, name.lower())
)


class DivergedError(Exception):
    """A command failed here that had succeeded on the primary. It ends the process."""


class _NotUnderstoodError(Exception):
    pass


class Applier(Generic[Obstacle]):
    """Lives as long as one connection. The offset moves only past whole commands and transactions."""

    def __init__(
        self,
        settings: Settings,
        dispatcher: Dispatcher,
        stream: Stream,
        client: Client,
        prepare_restore: Callable[[Client, list[bytes]], Obstacle | None],
        on_batch: Callable[[int], None],
    ) -> None:
        """`client` stands for the primary. `on_batch` is given the size of each batch once it is applied."""
        self.client = client
        self.failure: DivergedError | None = None
        self.not_understood = ""
        """Why it stopped short of a write that only a full sync can bring, if it did."""
        self._settings = settings
        self._dispatcher = dispatcher
        self._stream = stream
        self._prepare_restore = prepare_restore
        self._on_batch = on_batch
        self._parser = RequestParser(max_bulk_length=_ANY_LENGTH, allow_inline=False)
        self._unapplied = bytearray()
        # The ends of the last whole unit and of the last write, in this connection's bytes.
        self._applied = self._written = 0
        self._postponed: list[bytes] | None = None
        self._writing = False

    @property
    def unapplied_size(self) -> int:
        return len(self._unapplied)

    def feed(self, data: bytes) -> None:
        self._parser.feed(data)
        self._unapplied += data

    def apply(self) -> Obstacle | None:
        """Returns what it must wait for, if it had to stop early."""
        if self.not_understood:
            return None
        stream, start = self._stream, self._applied
        stream.applying, obstacle = True, None
        try:
            obstacle = self._run_commands()
        except ProtocolError as error:
            log.warning("The primary's stream cannot be read: %s", error)
            self.client.close()
        except DivergedError as error:
            self.failure = error
            self.client.close()
        except _NotUnderstoodError as error:
            self.not_understood = str(error)
            self.client.close()
        finally:
            stream.applying = False
        if count := self._applied - start:
            data = bytes(memoryview(self._unapplied)[:count])
            del self._unapplied[:count]
            stream.database = self.client.db.index
            if self._written > start:
                stream.history.wrote(stream.history.offset + self._written - start)
            stream.append_write(data)
            self._on_batch(count)
        if self.not_understood:
            stream.history.abandon()
        return obstacle

    def _run_commands(self) -> Obstacle | None:
        parser, client = self._parser, self.client
        next_request, replay = parser.next_request, self._dispatcher.replay
        args, self._postponed = self._postponed or next_request(), None
        # A RESTORE that is too large to decode in one go spans several reads, so it is the first of a batch.
        if args and (decoding := self._prepare_restore(client, args)):
            self._postponed = args
            return decoding
        while args is not None:
            reply = replay(client, args)
            if type(reply) is CommandError:
                self._failed(args, reply)
            elif type(reply) is list:
                for error in filter(is_not_understood, reply):
                    self._failed(args, error)
            if args[0] not in _CHANGE_NOTHING:
                self._writing = True
            if client.transaction is None:
                self._applied = parser.consumed
                if self._writing:
                    self._written, self._writing = self._applied, False
            args = next_request()
        return None

    def _failed(self, args: list[bytes], error: CommandError) -> None:
        problem = f"the primary's command {args[0][:32]!r} failed here: {error.message}"
        if self._settings[PROPAGATION_ERROR_BEHAVIOR] != "ignore":
            raise DivergedError(problem)
        if is_not_understood(error):
            # Its arguments, which the message may quote, are the user's data.
            raise _NotUnderstoodError(f"the primary's {args[0][:32]!r} uses what this node lacks")
        log.warning("This replica may differ from its primary: %s", problem)
