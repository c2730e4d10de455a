"""Keeps a stand-in ready to speak for this node on the bus, since a held event loop can prepare nothing."""

import asyncio
import sys

from slotkeeper_node.cluster import codec
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.framing import derive_key
from slotkeeper_node.cluster.messages import Busy, Message, Trait
from slotkeeper_node.config.options.cluster import CLUSTER_NODE_TIMEOUT, CLUSTER_SECRET
from slotkeeper_node.config.options.network import BIND_SOURCE_ADDR
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.protocol.errors import as_bytes
from slotkeeper_node.server.busy.stand_in import Brief
from slotkeeper_node.server.busy.watchdog import ProgramWatchdog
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
        settings.watch_all((CLUSTER_NODE_TIMEOUT, CLUSTER_SECRET), self._restart)

    def stop(self) -> None:
        if self._duty:
            self._duty.cancel()

    def _restart(self) -> None:
        self.stop()
        self._duty = asyncio.create_task(self._keep_watch(self._settings[CLUSTER_NODE_TIMEOUT] / 1000))

    async def _keep_watch(self, timeout: float) -> None:
        period = min(max(timeout * _PERIOD, _SHORTEST_PERIOD), _LONGEST_PERIOD)
        watchdog = ProgramWatchdog(period, _COMMAND)
        try:
            while True:
                watchdog.brief(self._brief(timeout).encode())
                watchdog.expect_turn(max(timeout * _PATIENCE, 2 * period))
                await asyncio.sleep(period)
        finally:
            watchdog.stop()

    def _brief(self, timeout: float) -> Brief:
        header, settings = self._core.outbox.header(), self._settings
        if stamp := header.stamp:
            # The offset will be out of date. This tells a member that reads the header not to rely on it.
            header = header._replace(stamp=stamp._replace(traits=stamp.traits | Trait.LOADING))
        addresses = (peer.address for peer in self._core.view.peers if not (peer.handshake or peer.lost))
        return Brief(
            codec.encode(Message(header._replace(paused=False), Busy())).hex(),
            [derive_key(as_bytes(secret)).hex() for secret in settings[CLUSTER_SECRET][:1]],
            [(address.ip, address.bus_port) for address in addresses if address.ip],
            settings[BIND_SOURCE_ADDR],
            bus_settings(settings),
            timeout,
        )
