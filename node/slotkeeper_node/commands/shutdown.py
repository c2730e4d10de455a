"""SHUTDOWN."""

import asyncio
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Self

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text
from slotkeeper_node.protocol.replies import NO_REPLY, OK, Reply


@dataclass(frozen=True)
class ShutdownRequest:
    save: bool | None = None
    """None saves if save points are configured."""
    now: bool = False
    """Wait for no replica."""
    force: bool = False
    """Exit even if saving fails."""

    @classmethod
    def of(cls, words: Collection[str]) -> Self:
        save = True if "save" in words else False if "nosave" in words else None
        return cls(save, now="now" in words, force="force" in words)


class ShutdownRefusedError(Exception):
    """Exiting now would lose data. The message says why."""


class ShutdownCommand:
    def __init__(
        self, begin: Callable[[ShutdownRequest], asyncio.Task[bool]], abort: Callable[[], bool]
    ) -> None:
        self._begin = begin
        self._abort = abort

    @command("admin noscript loading stale no_multi allow_busy sentinel")
    def shutdown(self, client: Client, *modifiers: bytes) -> Reply | asyncio.Task[Reply]:
        """Stops the node, after letting replicas catch up and saving."""
        words = {as_text(word).lower() for word in modifiers}
        if words == {"abort"}:
            if not self._abort():
                raise CommandError("ERR No shutdown in progress.")
            return OK
        if not words <= {"save", "nosave", "now", "force"} or words >= {"save", "nosave"}:
            raise CommandError(SYNTAX)
        return asyncio.create_task(_outcome(self._begin(ShutdownRequest.of(words))))


async def _outcome(attempt: asyncio.Task[bool]) -> Reply:
    await asyncio.wait([attempt])
    if attempt.cancelled() or not attempt.result():
        return CommandError("ERR Errors trying to SHUTDOWN. Check logs.")
    return NO_REPLY
