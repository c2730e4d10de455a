"""A node's role in replication, and the changes between roles."""

import logging
from collections.abc import Callable
from functools import partial
from math import inf

from slotkeeper_node.config.options.cluster import CLUSTER_ENABLED
from slotkeeper_node.config.options.replication import (
    DURABILITY,
    REPL_BACKLOG_SIZE,
    REPL_BACKLOG_TTL,
    REPL_PING_REPLICA_PERIOD,
    REPLICAOF,
    Address,
)
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Origin
from slotkeeper_node.dispatch.hooks import Observer
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.dispatch.scheduler import Scheduler
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.durability import Durability
from slotkeeper_node.replication.history import new_id
from slotkeeper_node.replication.link import Handover, Link, OpenLink
from slotkeeper_node.replication.notes import SHARD_NAME
from slotkeeper_node.replication.position import NOTHING, UNKNOWN, Position
from slotkeeper_node.replication.replicas import Replicas
from slotkeeper_node.replication.restart import judge_source, resume_stream
from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.replication.trail import Source, Trail
from slotkeeper_node.store.store import Store

log = logging.getLogger(__name__)

_DEMOTED = "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)"


class Role:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        dispatcher: Dispatcher,
        pauses: Pauses,
        stream: Stream,
        replicas: Replicas,
        durability: Durability,
        open_link: OpenLink,
        scheduler: Scheduler,
    ) -> None:
        self.durability = durability
        self.stream = stream
        self.notes = stream.notes
        self.replicas = replicas
        self.link: Link | None = None
        self.source = Source.SNAPSHOT
        self.changes = 0
        self.on_change: list[Callable[[], None]] = []
        self._settings = settings
        self._dispatcher = dispatcher
        self._store = store
        self._pauses = pauses
        self._open_link = open_link
        self._scheduler = scheduler
        self._loaded = False
        self._trusts_disk = True
        # While a full sync has dropped the data: the changes of role that wait for the new data.
        self._postponed: list[Callable[[], None]] | None = None
        self._pinged_at = self._alone_since = self._scheduler.monotonic()
        # Of PING's flags, this is the one that the fewest other commands have.
        self._ping_observer = self._dispatcher.add_observer(Observer(self._observe, commands=Flag.SENTINEL))
        self._settings.watch(REPL_BACKLOG_SIZE, self.stream.history.resize_backlog)
        # The primary must learn that acknowledgements now mean something else.
        self._settings.watch(DURABILITY, lambda _: self.link.reconnect() if self.link else None)

    @property
    def is_replica(self) -> bool:
        return self.link is not None

    @property
    def link_up(self) -> bool:
        return self.link is not None and self.link.up

    @property
    def position(self) -> Position:
        """Of this node's copy of its shard's data."""
        if self._postponed is not None and not self.stream.foreign:
            return UNKNOWN  # as during the load at a start
        position = self.stream.position
        blank = self.stream.foreign or (position.last_write is None and self._is_untouched())
        return NOTHING if blank and self._loaded else position

    @property
    def offset(self) -> int:
        """As the cluster bus reports it: 0 while a full sync is under way."""
        return 0 if (self.link and self.link.download) or self.stream.foreign else self.stream.offset

    def link_down_for(self) -> float:
        return self.link.down_for() if self.link else inf

    def acknowledged(self) -> dict[str, int]:
        """The online replicas' offsets, by node ID or else by address."""
        return {each.node_id or str(each.address): each.acknowledged for each in self.replicas if each.online}

    def follow(
        self,
        host: str,
        port: int,
        *,
        node_id: str = "",
        same_shard: bool = True,
        handover: Handover | None = None,
    ) -> None:
        """With an empty host the node is a replica that has no link."""
        if self._postponed is not None:
            self._postponed.append(partial(self.follow, host, port, node_id=node_id, same_shard=same_shard))
            if not same_shard:
                self._forget_shard()  # in the old files, which a restart would find
            return
        address, old = Address(host, port), self.link
        if old and (old.address, old.node_id) == (address, node_id) and same_shard:
            return
        if old:
            old.stop()
        else:
            self._step_down()
        if not same_shard:
            self._forget_shard()
        self.link = self._open_link(address, node_id, handover)
        self._role_changed()

    def promote(self, *, term: int = 0, forced: bool = False) -> None:
        """`term` is the epoch of the election won. `forced` is for a takeover, which nobody voted for."""
        if self._postponed is not None:
            self._postponed.append(partial(self.promote, term=term, forced=forced))
            return
        if self.link:
            log.info("MASTER MODE enabled")
            self.link.stop()
            self.link, self._alone_since = None, self._scheduler.monotonic()
            if self._loaded:
                self._branch()
            self._role_changed()
        if forced:
            self.notes.set(SHARD_NAME, None)
        self.durability.lead(term, forced=forced)

    def note_data_absent(self, absent: bool) -> None:
        """To stop the link in between would leave the node with neither the old data nor the new."""
        changes, self._postponed = self._postponed or [], [] if absent else None
        for change in changes:
            change()

    def take_up(self, trail: Trail, found: Source) -> None:
        """Takes up the stream at the point where the data on disk left it."""
        self.source = judge_source(found, trail, self.durability, untouched=self._is_untouched())
        resume_stream(self.stream, trail, self.source, len(self._store.databases))
        if trail.disowned and self.is_replica and not self.durability.has_roster:
            self._trusts_disk = False

    def restore(self) -> None:
        """Begins to play its role, now that the log records."""
        self._loaded = True
        if not self._trusts_disk:
            self._forget_shard()
        if not self.is_replica and (self.stream.history.last_write or self.stream.foreign):
            # Replicas may hold writes that never reached this disk.
            self._branch()
        self.durability.data_loaded()
        self._role_changed()

    def tick(self) -> None:
        now, settings, history = self._scheduler.monotonic(), self._settings, self.stream.history
        if self.link:
            self.link.tick()
        elif self.replicas or self.durability.enabled:
            self._alone_since = now
            if now - self._pinged_at >= settings[REPL_PING_REPLICA_PERIOD] and not self._pauses:
                self._pinged_at = now
                if self.replicas:
                    self.stream.say(b"PING")
        elif history.backlog is not None and 0 < settings[REPL_BACKLOG_TTL] < now - self._alone_since:
            log.info(
                "Replication backlog freed after %d seconds without replicas", settings[REPL_BACKLOG_TTL]
            )
            # Writes are still counted: a replica that is away may yet claim to be the newer copy.
            history.abandon()
            history.backlog = None
        self.durability.tick()

    def beat(self) -> bool:
        """Moves a primary's stream on by a heartbeat, unless a pause has promised that it stands still."""
        if beats := self.stream.recording and not self._pauses:
            self.stream.say(b"PING")
        return beats

    def _is_untouched(self) -> bool:
        return not (self._dispatcher.journal.change_count or self._store.key_count)

    def _branch(self) -> None:
        history = self.stream.history
        if history.last_write:
            history.branch(new_id())
        self.stream.start_recording()
        self.replicas.disconnect_all()

    def _step_down(self) -> None:
        self.stream.stop_recording()
        self.stream.history.rejoin()
        self.durability.step_down()
        self.replicas.end_waits(CommandError(_DEMOTED))
        # A turn later, so that the cluster can first redirect them instead.
        self._scheduler.soon(self._unblock_clients, [c for c, _ in self._dispatcher.waits])

    def _unblock_clients(self, clients: list[Client]) -> None:
        waits = self._dispatcher.waits
        for client in clients:
            if client in waits:
                waits.release(client, CommandError(_DEMOTED))

    def _forget_shard(self) -> None:
        self._trusts_disk, self.durability.term = False, 0
        self.replicas.disconnect_all()
        self.stream.disown()

    def _role_changed(self) -> None:
        self.changes += 1
        self._store.access.following = self.is_replica
        self._ping_observer.active = self.is_replica or not self._loaded
        if not self._settings[CLUSTER_ENABLED]:
            self._settings.set(REPLICAOF, self.link.address if self.link else None)
        for notify in self.on_change:
            notify()

    def _observe(self, client: Client, command: Command, args: list[bytes], _duration: int) -> None:
        if client.origin in (Origin.PRIMARY, Origin.LOG) and command.name == "ping" and len(args) == 2:
            if self.notes.receive(args[1]) and client.origin is Origin.PRIMARY:
                self.stream.record_note(args[1])
            self.durability.held.hear(args[1])
