"""Keeps a stand-in ready to speak for this node on the bus, since a held event loop can prepare nothing."""

import asyncio
import sys
from itertools import count

from slotkeeper_node.cluster import codec
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.framing import derive_key
from slotkeeper_node.cluster.messages import Address, Busy, Message, Trait
from slotkeeper_node.config.options.cluster import CLUSTER_NODE_TIMEOUT, CLUSTER_SECRET
from slotkeeper_node.config.options.network import BIND_SOURCE_ADDR
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.host import HOST
from slotkeeper_node.host.interface import ProgramWatchdog
from slotkeeper_node.protocol.errors import as_bytes
from slotkeeper_node.server.busy.stand_in import Brief
from slotkeeper_node.tls import bus_settings

# -P keeps the data folder off the import path.
_COMMAND = (sys.executable, "-P", "-m", "slotkeeper_node.server.busy.stand_in")
# As shares of the node timeout. What is left of it is for the stand-in to start and connect.
_PATIENCE, _PERIOD = 0.2, 0.1
_SHORTEST_PERIOD, _LONGEST_PERIOD = 0.01, 1.0


class Briefing:
    def __init__(self, core: ClusterCore, settings: Settings) -> None:
        self._core = core
        self._settings = settings
        self._duty: asyncio.Task[None] | None = None
        self._watchdog: ProgramWatchdog | None = None
        self._addresses: set[Address] = set()
        settings.watch_all((CLUSTER_NODE_TIMEOUT, CLUSTER_SECRET), self._restart)

    def dialled(self, address: Address) -> None:
        """A member that is new, or has moved, must not have to wait for the next brief."""
        if address not in self._addresses:
            self._update()

    def stop(self) -> None:
        if self._duty and self._watchdog:
            self._duty.cancel()
            self._watchdog.stop()
        self._duty = self._watchdog = None

    @property
    def _timeout(self) -> float:
        return self._settings[CLUSTER_NODE_TIMEOUT] / 1000

    def _restart(self) -> None:
        self.stop()
        period = min(max(self._timeout * _PERIOD, _SHORTEST_PERIOD), _LONGEST_PERIOD)
        self._watchdog = HOST.threads.program_watchdog(period, _COMMAND)
        self._duty = asyncio.create_task(self._keep_watch(self._watchdog, period))

    async def _keep_watch(self, watchdog: ProgramWatchdog, period: float) -> None:
        for turn in count():
            if turn % round(_LONGEST_PERIOD / period) == 0:
                self._update()
            watchdog.expect_turn(max(self._timeout * _PATIENCE, 2 * period))
            await asyncio.sleep(period)

    def _update(self) -> None:
        self._addresses = {peer.address for peer in self._core.view.peers if not peer.lost}
        if self._watchdog:
            self._watchdog.brief(self._brief().encode())

    def _brief(self) -> Brief:
        header, settings = self._core.outbox.header(), self._settings
        if stamp := header.stamp:
            # The offset will be out of date. This tells a member that reads the header not to rely on it.
            header = header._replace(stamp=stamp._replace(traits=stamp.traits | Trait.LOADING))
        return Brief(
            codec.encode(Message(header._replace(paused=False), Busy())).hex(),
            [derive_key(as_bytes(secret)).hex() for secret in settings[CLUSTER_SECRET][:1]],
            [(address.ip, address.bus_port) for address in self._addresses if address.ip],
            settings[BIND_SOURCE_ADDR],
            bus_settings(settings),
            self._timeout,
        )
