"""Host names, looked up in the background so that the core never waits for DNS."""

import asyncio
import socket
from dataclasses import dataclass

from slotkeeper_node.host import HOST
from slotkeeper_node.sentinel.addresses import literal_ip

_FRESH_SECONDS = 1
_MOST_NAMES = 4096


@dataclass
class _Entry:
    ip: str | None = None
    checked_at: float = 0
    lookup: asyncio.Task[None] | None = None


class Resolver:
    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}

    def look_up(self, host: str) -> str | None:
        """The last answer: an IP address, "" if there was none, or None until the first is in."""
        return self._entry(host).ip

    async def resolve(self, host: str) -> str:
        """An answer that is at most a second old."""
        if ip := literal_ip(host):
            return ip
        entry = self._entry(host)
        if entry.lookup:
            await asyncio.shield(entry.lookup)
        return entry.ip or ""

    def _entry(self, host: str) -> _Entry:
        entry = self._entries.get(host)
        if entry is None:
            if len(self._entries) >= _MOST_NAMES:
                del self._entries[min(self._entries, key=lambda name: self._entries[name].checked_at)]
            entry = self._entries[host] = _Entry()
        if entry.lookup is None and (
            entry.ip is None or HOST.clock.monotonic() - entry.checked_at > _FRESH_SECONDS
        ):
            entry.lookup = asyncio.create_task(_refresh(host, entry))
        return entry


async def _refresh(host: str, entry: _Entry) -> None:
    try:
        found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
        entry.ip = str(min(found, key=lambda each: each[0] != socket.AF_INET)[4][0])
    except (OSError, ValueError) as error:
        # An outage of DNS must not cut us off, but a name that is gone gives up its address for reuse.
        is_outage = isinstance(error, socket.gaierror) and error.errno == socket.EAI_AGAIN
        entry.ip = (entry.ip or "") if is_outage else ""
    finally:
        entry.checked_at, entry.lookup = HOST.clock.monotonic(), None
