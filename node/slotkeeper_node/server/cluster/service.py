"""Runs the cluster core on the event loop."""

import asyncio
from random import Random

from slotkeeper_node.cluster.admin import Admin
from slotkeeper_node.cluster.bridge.data import NodeData, slot_of_note
from slotkeeper_node.cluster.bridge.endpoints import Endpoints
from slotkeeper_node.cluster.bridge.keyless_writes import KeylessWrites
from slotkeeper_node.cluster.bridge.options import read_options, recall_external_address
from slotkeeper_node.cluster.bridge.router import Router
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.environment import Environment
from slotkeeper_node.cluster.messages import Publish, ShardPublish
from slotkeeper_node.commands.replication.waits import ReplicaWaits
from slotkeeper_node.commands.shutdown import ShutdownRequest
from slotkeeper_node.config.options.cluster import CLUSTER_CONFIG_FILE, CLUSTER_HANDOVER_ON_SHUTDOWN
from slotkeeper_node.config.options.general import DIR
from slotkeeper_node.config.options.tls import TLS_CLUSTER
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.host import HOST
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.replication.migration.doubts import Doubts
from slotkeeper_node.replication.role import Role
from slotkeeper_node.server.cluster.bus import Bus
from slotkeeper_node.server.cluster.saver import Saver, load_view
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.persistence import Persistence
from slotkeeper_node.store.database import Database
from slotkeeper_node.tls import Tls

_IN_SYNC_SECONDS = 10
_DEPARTURE_POLL_SECONDS = 0.005
# Lets the clients that a handover paused be redirected before their connections close.
_LINGER_SECONDS = 0.05


class Cluster:
    def __init__(
        self,
        node: CommonParts,
        role: Role,
        waits: ReplicaWaits,
        broker: Broker,
        tls: Tls,
        doubts: Doubts,
        persistence: Persistence,
    ) -> None:
        self.doubts = doubts
        self._settings = settings = node.settings
        self._role = role
        self._waits = waits
        # Unix time as of the start, counted on by a clock that is never set back.
        self._epoch = HOST.clock.time() - HOST.clock.monotonic()
        path = settings[DIR] / settings[CLUSTER_CONFIG_FILE]
        data = NodeData(
            node.store.databases[0], node.dispatcher, node.pauses, role, persistence.set_keys_aside
        )
        env = Environment(read_options(settings), data, self._now, Random(HOST.entropy(32)))
        view = load_view(path, self._now(), node.lifecycle.on_exit, tls=settings[TLS_CLUSTER])
        if view:
            recall_external_address(settings, view)
            env.options = read_options(settings)
        self.core = ClusterCore(env, view)
        self.admin = Admin(self.core)
        self.endpoints = Endpoints(settings)
        self.saver = Saver(self.core, path, persistence.sync_log, self.flush)
        persistence.remove_abandoned()
        self.saver.begin(loaded=view is not None)
        self.bus = Bus(self.core, settings, tls, broker, self.flush)
        self._router = Router(
            self.core, settings, node.dispatcher, doubts, broker.give_up_slots, node.scheduler
        )
        self._keyless_writes = KeylessWrites(self.core.recovery, node.dispatcher, node.scheduler)
        self._timer: asyncio.TimerHandle | None = None
        self._flush_soon: asyncio.Handle | None = None
        self._interval = 0
        self._flushing = self._rerouting = self._stopped = False
        role.replicas.on_lost.append(self._replica_lost)

    def _now(self) -> int:
        return int((HOST.clock.monotonic() + self._epoch) * 1000)

    def flush(self) -> None:
        """Carries out what the core wants. Call it after anything that touches the core."""
        if self._flushing or self._stopped:
            return
        self._flushing, self._flush_soon = True, None
        try:
            while effects := self.core.take_effects():
                self.bus.carry_out(effects)
            if not self._rerouting:
                # A script ends under the routes that it began with, or it would be left half done.
                self._rerouting = True
                self.core.env.data.after_script(self._reroute)
            self.saver.save_if_wanted()
        finally:
            self._flushing = False
        if self.core.tick_interval < self._interval:
            self._schedule_tick()

    def _replica_lost(self, _replica: object) -> None:
        # A replica may be dropped in the middle of a delivery to the stream.
        asyncio.get_running_loop().call_soon(self._leave_behind)

    def _leave_behind(self) -> None:
        """Puts a lost replica behind, and says so, or it would take its link's end for this node's."""
        if self._role.beat():
            self.core.gossip.tell_progress()
            self.core.gossip.announce(self.core.view.voters)
            self.flush()

    def _reroute(self) -> None:
        self._rerouting = False
        self._router.refresh()
        self._keyless_writes.refresh()

    def tick(self) -> None:
        self._schedule_tick()
        self.core.tick()
        self.flush()

    def _schedule_tick(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._interval = self.core.tick_interval
        self._timer = asyncio.get_running_loop().call_later(self._interval / 1000, self.tick)

    def stop(self) -> None:
        self._stopped = True
        if self._timer:
            self._timer.cancel()
        self.bus.close()
        self.saver.close()

    def data_loaded(self) -> None:
        self.core.data_loaded()
        self.flush()

    def note_data_absent(self, absent: bool) -> None:
        self.core.note_data_absent(absent)
        self.flush()

    def reconfigure(self) -> None:
        if (options := read_options(self._settings)) != self.core.env.options:
            self.core.env.options = options
            self.core.options_changed()
            self.flush()

    def learn_slot_state(self, topic: str, state: bytes | None) -> None:
        if (slot := slot_of_note(topic)) is not None:
            self.core.migrations.learn(slot, state.decode("latin-1") if state else None)

    def data_replaced(self, _db: Database, successor: Database | None) -> None:
        """What a Valkey or Redis primary said of its slots came with the stream that a snapshot replaces."""
        if successor is not None and not self.core.view.myself.is_primary:
            self.core.migrations.step_down()
            self.core.strays.forget_copying()
            self.core.view.version += 1

    def publish(self, channel: bytes, payload: bytes, sharded: bool) -> None:
        self.core.publish((ShardPublish if sharded else Publish)(channel, payload))
        self.flush()

    def commit(self, client: Client, only_slot: int | None = None) -> None:
        """After a command has changed the view: its reply waits until that is on disk."""
        if only_slot is None:
            self.flush()
        else:
            # Slots are moved in pipelines of hundreds, which share one flush.
            self._router.unsettle(only_slot)
            self._flush_soon = self._flush_soon or asyncio.get_running_loop().call_soon(self.flush)
        client.hold_replies(self.saver.saved())

    def confirm_in_sync(self, client: Client) -> None:
        """Under `durability sync`, whoever moves a slot must not act on what a crash could undo."""
        if self.core.env.options.sync and not self._role.is_replica:
            # A source that restarted without its MIGRATING mark would recreate the keys that had left.
            client.hold_replies(self.saver.saved())
            client.hold_replies(asyncio.ensure_future(self._waits.replicated(_IN_SYNC_SECONDS)))

    async def depart(self, request: ShutdownRequest) -> None:
        core = self.core
        was_primary = core.view.myself.is_primary
        core.departure.begin(hand_over=self._settings[CLUSTER_HANDOVER_ON_SHUTDOWN] and not request.now)
        self.flush()
        while core.departure.under_way:
            await asyncio.sleep(_DEPARTURE_POLL_SECONDS)
        failed = {member.id for member in core.view.troubled if member.failed}
        for replica in self._role.replicas:
            if replica.node_id in failed:
                replica.drop("it has failed, so the shutdown will not wait for it")
        if was_primary and not core.view.myself.is_primary:
            await asyncio.sleep(_LINGER_SECONDS)

    def stay(self) -> None:
        self.core.departure.abandon()
        self.flush()
