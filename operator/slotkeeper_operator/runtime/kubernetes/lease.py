"""Decides which of several operators acts."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Coroutine
from datetime import UTC, datetime
from typing import Any

from slotkeeper_operator.runtime.kubernetes.api import ApiError, Collection
from slotkeeper_operator.runtime.kubernetes.kinds import Object

log = logging.getLogger(__name__)

RELEASE_TIMEOUT = 3.0


class Lease:
    """A Lease object, held by renewing it.

    No clocks are compared. A standby takes over once it has seen the Lease unchanged for its whole duration,
    and a holder that cannot renew stops after two thirds of that.
    """

    def __init__(self, leases: Collection, name: str, identity: str, seconds: int) -> None:
        self._leases = leases
        self._name = name
        self._identity = identity
        self._seconds = seconds
        self._version_seen = ""
        self._seen_at = 0.0

    async def lead(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Runs `work` whenever this operator holds the Lease, and cancels it whenever it may not."""
        try:
            while True:
                asked_at = time.monotonic()
                if await self._claim():
                    log.info("holding the Lease %s", self._name)
                    async with asyncio.TaskGroup() as tasks:
                        working = tasks.create_task(work())
                        await self._keep(asked_at)
                        working.cancel()
                    log.warning("could not renew the Lease %s: standing by", self._name)
                await self._pause()
        finally:
            await self._release()

    async def _keep(self, renewed_at: float) -> None:
        with contextlib.suppress(TimeoutError):
            while True:
                async with asyncio.timeout(renewed_at + self._seconds * 2 / 3 - time.monotonic()):
                    await self._pause()
                    asked_at = time.monotonic()
                    if await self._claim():
                        renewed_at = asked_at

    async def _pause(self) -> None:
        await asyncio.sleep(self._seconds / 7)

    async def _claim(self) -> bool:
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        ours = {"holderIdentity": self._identity, "leaseDurationSeconds": self._seconds, "renewTime": now}
        try:
            lease = await self._leases.get(self._name)
            if lease is None:
                await self._leases.create({"metadata": {"name": self._name}, "spec": ours})
            elif self._is_free(lease):
                await self._leases.replace(lease | {"spec": ours})
            else:
                return False
        except ApiError as error:
            log.warning("the Lease %s: %s", self._name, error)
            return False
        return True

    def _is_free(self, lease: Object) -> bool:
        if lease["metadata"]["resourceVersion"] != self._version_seen:
            self._version_seen, self._seen_at = lease["metadata"]["resourceVersion"], time.monotonic()
        spec = lease.get("spec", {})
        if spec.get("holderIdentity", "") in ("", self._identity):
            return True
        return bool(time.monotonic() - self._seen_at > spec.get("leaseDurationSeconds", self._seconds))

    async def _release(self) -> None:
        """Spares the next operator the wait. If this fails, the Lease runs out by itself."""
        with contextlib.suppress(ApiError, TimeoutError):
            async with asyncio.timeout(RELEASE_TIMEOUT):
                lease = await self._leases.get(self._name)
                if lease and lease.get("spec", {}).get("holderIdentity") == self._identity:
                    await self._leases.replace(lease | {"spec": {}})
