"""`durability sync` on a running node: joins the in-sync set to the disk, the replicas and the cluster."""

import logging
from collections.abc import Callable, Mapping
from functools import partial

from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options.cluster import CLUSTER_ENABLED
from slotkeeper_node.config.options.replication import (
    DURABILITY,
    DURABILITY_HOLD_TIMEOUT,
    DURABILITY_MIN_COPIES,
    DURABILITY_REPLICA_TIMEOUT,
)
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Audience, Flag, Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.dispatch.scheduler import Scheduler
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.disk import Disk
from slotkeeper_node.replication.held import HeldReplies
from slotkeeper_node.replication.insync import InSyncSet
from slotkeeper_node.replication.membership import Membership
from slotkeeper_node.replication.notes import AUX_FIELD, Notes
from slotkeeper_node.replication.replicas import DURABLE, Replica, Replicas
from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.replication.tickets import Roster, Ticket

log = logging.getLogger(__name__)

_ROSTER = "roster"
# Marks data that may lack acknowledged writes, so that a second restart does not make it look whole.
_INCOMPLETE = "incomplete"


class Durability:
    def __init__(
        self,
        settings: Settings,
        dispatcher: Dispatcher,
        pauses: Pauses,
        stream: Stream,
        replicas: Replicas,
        held: HeldReplies,
        disk: Disk,
        membership: Membership | None,
        scheduler: Scheduler,
    ) -> None:
        self.enabled = False
        self.term = 0
        self.held = held
        self._settings = settings
        self._journal = dispatcher.journal
        self._pauses = pauses
        self._stream = stream
        self._replicas = replicas
        self._disk = disk
        self._membership = membership
        self._scheduler = scheduler
        self._configured = self._loaded = self._following = False
        self._in_sync: InSyncSet | None = None
        self._news: list[Callable[[InSyncSet], None]] = []
        self._saved_roster = Roster()
        self._refusal = ""
        self._guard = Guard(Stage.ENOUGH_REPLICAS, self._refuse, commands=Flag.WRITE, active=False)
        dispatcher.add_guard(self._guard)
        self._stream.on_write.append(self._written)
        self._stream.notes.watch(_ROSTER, lambda *_: self._scheduler.soon(self._roster_arrived))
        replicas.on_acknowledged.append(self._acknowledged)
        replicas.on_lost.append(self._lost)
        settings.watch(DURABILITY, self._switch)
        self._configured = True

    @property
    def promised(self) -> bool:
        """The promise holds only once every member of the cluster is in sync mode."""
        return self.enabled and self._membership is not None and self._membership.all_sync()

    @property
    def roster(self) -> Roster:
        return _roster_in(self._stream.notes)

    @property
    def has_roster(self) -> bool:
        return self.enabled and self._stream.notes.get(_ROSTER) is not None

    @property
    def ticket(self) -> Ticket | None:
        """Only once it is on disk: its holder may win with it, crash, and resume as primary from there."""
        if not (self._membership and self.has_roster):
            return None
        ticket = self.roster.ticket_of(self._membership.node_id)
        return ticket if ticket in self._saved_roster.granted else None

    def is_stable(self, offset: int) -> bool:
        return self._in_sync is not None and self._in_sync.stable >= offset

    def vouch_for_data(self, *, from_log: bool) -> bool:
        """After loading: whether the data holds all that this node acknowledged under `durability sync`."""
        notes = self._stream.notes
        if from_log and notes.get(_INCOMPLETE) is None:
            return True
        self.withdraw_tickets()
        notes.set(_INCOMPLETE, b"yes")
        return False

    def data_loaded(self) -> None:
        self._loaded = True
        self.held.distrust_data()

    def is_from_deposed_primary(self, fields: Mapping[str, str]) -> bool:
        """Of the snapshot with these AUX fields."""
        offered = Notes(lambda _: None)
        offered.load(fields.get(AUX_FIELD))
        return self.enabled and _roster_in(offered).term < self.roster.term

    def withdraw_tickets(self) -> None:
        if self._stream.notes.get(_ROSTER) is not None:
            self._stream.notes.set(_ROSTER, self.roster.withdrawn(self.term).encode())

    def lead(self, term: int, *, forced: bool) -> None:
        self._following = False
        self.term = max(term, self.roster.term)
        if forced and self._stream.notes.get(_ROSTER) is not None:
            # A takeover is for when the witnesses cannot be asked.
            self._stream.notes.set(_ROSTER, Roster(self.term).encode())
        self._journal.after_unit(self.tick)

    def step_down(self) -> None:
        """Held replies stay held: the new primary's stream shows whether their writes survived."""
        self._following = True
        self._give_up_lead()

    def revoked(self, witness: str, member: str, serial: int) -> None:
        self._tell(lambda in_sync: in_sync.revoked(witness, member, serial))

    def tick(self) -> None:
        if self.held.waiting_for * 1000 > self._settings[DURABILITY_HOLD_TIMEOUT]:
            self.held.give_up()
        may_lead = self._loaded and not self._following
        if self._membership is None or self._pauses or not may_lead or self._membership.recovering:
            return
        if not self.enabled:
            self.withdraw_tickets()
            return
        in_sync = self._in_sync or self._take_lead(self._membership.node_id)
        in_sync.patience = self._settings[DURABILITY_REPLICA_TIMEOUT]
        in_sync.min_copies = self._settings[DURABILITY_MIN_COPIES]
        for member in in_sync.members:
            if not self._membership.knows(member):
                in_sync.forget(member)
        now = self._scheduler.unix_milliseconds()
        for ticket in in_sync.tick(now, self._stream.written, self._membership.voters()):
            self._membership.request_revocation(ticket, in_sync.term)
        self._release(in_sync)
        self._refusal = self._reason_to_refuse(in_sync, self._membership)
        self._guard.active = bool(self._refusal)

    def fields(self) -> Mapping[str, object]:
        fields: dict[str, object] = {"durability": self._settings[DURABILITY]}
        if not self.enabled:
            return fields
        fields["durability_state"] = self._state()
        fields["durability_held_clients"] = self.held.client_count
        if self._following:
            return fields | {"durability_in_sync": self.ticket is not None}
        members = sorted(self._in_sync.electable) if self._in_sync else []
        return fields | {
            "durability_in_sync_replicas": len(members),
            "durability_in_sync_ids": ",".join(members),
            "durability_stable_offset": self._in_sync.stable if self._in_sync else 0,
        }

    def _state(self) -> str:
        if self._guard.active:
            return "refusing"
        return "ok" if self.promised else "switching"

    def _switch(self, mode: str) -> None:
        enabled = mode == "sync"
        if enabled and not self._settings[CLUSTER_ENABLED]:
            raise ConfigError(
                "durability sync needs cluster-enabled yes: only a cluster's voters can uphold it"
            )
        # A node starts whatever the other members are, and then refuses writes.
        if enabled and self._configured and self._membership and (strangers := self._membership.strangers()):
            raise ConfigError(_needs_slotkeeper(strangers))
        self._disk.insist_on_fsync(enabled)
        self.enabled = enabled
        if enabled:
            self.held.start()
        else:
            self._give_up_lead()
            self.held.stop()
        self._journal.after_unit(self.tick)

    def _take_lead(self, me: str) -> InSyncSet:
        self._stream.start_recording()
        # The members must answer something new, even if the roster is as it was.
        self._stream.record_blank(Audience.REPLICAS)
        self._stream.notes.set(_INCOMPLETE, None)
        self._in_sync = InSyncSet(me, self.roster, self._publish, term=self.term)
        self._in_sync.min_copies = self._settings[DURABILITY_MIN_COPIES]
        self._written()
        return self._in_sync

    def _give_up_lead(self) -> None:
        self._in_sync, self._news, self._guard.active = None, [], False

    def _publish(self, roster: Roster) -> int:
        before = self.roster
        if members := sorted({t.member for t in roster.granted} ^ {t.member for t in before.granted}):
            log.info(
                "The in-sync set now has %d replicas (changed: %s)", len(roster.granted), " ".join(members)
            )
        self._stream.notes.set(_ROSTER, roster.encode())
        return self._stream.offset

    def _roster_arrived(self) -> None:
        self._disk.when_durable(partial(setattr, self, "_saved_roster", self.roster))

    def _written(self) -> None:
        if self._in_sync:
            self._disk.when_durable(partial(self._saved, self._in_sync, self._stream.written))

    def _saved(self, owner: InSyncSet, offset: int) -> None:
        if owner is self._in_sync:
            self._tell(lambda in_sync: in_sync.saved(offset))

    def _acknowledged(self, replica: Replica) -> None:
        if replica.node_id and DURABLE in replica.capabilities:
            member, offset = replica.node_id, replica.acknowledged
            self._tell(lambda in_sync: in_sync.acknowledge(member, offset))

    def _lost(self, replica: Replica) -> None:
        self._tell(lambda in_sync: in_sync.disconnect(replica.node_id))

    def _tell(self, news: Callable[[InSyncSet], None]) -> None:
        """News may publish a roster, so it waits until neither a command nor the set itself is at work."""
        if self._in_sync:
            if not self._news:
                self._scheduler.soon(self._journal.after_unit, self._deliver_news)
            self._news.append(news)

    def _deliver_news(self) -> None:
        batch, self._news = self._news, []
        if in_sync := self._in_sync:
            for news in batch:
                news(in_sync)
            self._release(in_sync)

    def _release(self, in_sync: InSyncSet) -> None:
        self.held.release_through(in_sync.stable)
        self._replicas.recheck_waits()

    def _reason_to_refuse(self, in_sync: InSyncSet, membership: Membership) -> str:
        if strangers := membership.strangers():
            return f"MISCONF {_needs_slotkeeper(strangers)}"
        if not in_sync.has_enough_copies:
            return "NOREPLICAS Not enough in-sync replicas to write: see durability-min-copies."
        if self.held.waiting_for * 1000 > self._settings[DURABILITY_HOLD_TIMEOUT]:
            return "NOREPLICAS Earlier writes are still waiting for the in-sync replicas."
        return ""

    def _refuse(self, _client: Client, _command: Command, _args: list[bytes]) -> None:
        raise CommandError(self._refusal)


def _roster_in(notes: Notes) -> Roster:
    try:
        return Roster.decode(notes.get(_ROSTER) or b"")
    except ValueError:
        return Roster()


def _needs_slotkeeper(strangers: list[str]) -> str:
    return f"durability sync needs every member of the cluster to be Slotkeeper, and {strangers[0]} is not"
