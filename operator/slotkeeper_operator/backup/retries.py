"""Trying again while a cluster settles."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from slotkeeper_operator import clock
from slotkeeper_operator.backup import BackupError
from slotkeeper_operator.wire import NodeError

log = logging.getLogger(__name__)

T = TypeVar("T")

#: Counted from the first failure, so that one long try leaves time for another.
PATIENCE = 120.0
_MOST_LONG_TRIES = 3
_SHORTEST_REST, _LONGEST_REST = 0.05, 2.0


async def persist(attempt: Callable[[], Awaitable[T]]) -> T:
    """Whatever goes wrong with a node may be a failover, and over in a moment."""
    deadline, long_tries, rest, last_cause = 0.0, 0, _SHORTEST_REST, ""
    while True:
        began = clock.monotonic()
        try:
            return await attempt()
        except NodeError as error:
            if not deadline or clock.monotonic() - began > PATIENCE:
                deadline, long_tries = clock.monotonic() + PATIENCE, long_tries + 1
            if clock.monotonic() > deadline or long_tries > _MOST_LONG_TRIES:
                raise BackupError(f"gave up after trying for {PATIENCE:g} s: {error}") from None
            if str(error) != last_cause:
                log.info("trying again: %s", last_cause := str(error))
        await asyncio.sleep(rest)
        rest = min(rest * 1.5, _LONGEST_REST)
