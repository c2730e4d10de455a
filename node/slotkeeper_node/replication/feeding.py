"""The primary's side of PSYNC: who may be fed, and whether from the backlog or from a snapshot."""

import logging
from collections import Counter

from slotkeeper_node.dispatch.flags import Mark
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.scheduler import Scheduler
from slotkeeper_node.persistence.codes import Dialect
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.membership import NOT_RESUMED, Membership
from slotkeeper_node.replication.old_replicas import OldReplicas
from slotkeeper_node.replication.replicas import Phase, Replica
from slotkeeper_node.replication.role import Role

log = logging.getLogger(__name__)


class Feeding:
    def __init__(
        self,
        journal: Journal,
        role: Role,
        membership: Membership | None,
        old_replicas: OldReplicas,
        scheduler: Scheduler,
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._journal = journal
        self._role = role
        self._membership = membership
        self._old_replicas = old_replicas
        self._scheduler = scheduler
        self._stream = role.stream
        self._replicas = role.replicas

    def admit(self, replica: Replica) -> None:
        """Raises CommandError."""
        if replica.primary_id not in ("", self._membership and self._membership.node_id):
            raise CommandError("ERR another node than the replica's primary answers there")
        if self._role.is_replica and not self._role.link_up:
            raise CommandError("NOMASTERLINK Can't SYNC while not connected with my master")
        if self._membership and self._membership.recovering:
            raise CommandError(NOT_RESUMED)
        if self._role.link:
            self._old_replicas.admit_to_relay(replica, self._role.link.dialect)
        self.vet(replica)

    def vet(self, replica: Replica) -> None:
        """The part of `admit` that does not depend on this node's role."""
        if replica.connection.output_size:
            raise CommandError("ERR SYNC and PSYNC are invalid with pending output")
        if not replica.wants_keys and b"eof" not in replica.capabilities:
            raise CommandError("ERR Filtered replica requires EOF capability")
        self._old_replicas.admit(replica)

    def resume(self, replica: Replica, stream_id: str, offset: int) -> bool:
        """Attaches a replica that has `offset` bytes of a stream, if the backlog holds the rest."""
        self._journal.flush()
        history = self._stream.history
        missed = history.missed_since(stream_id, offset)
        if missed is None or not self._old_replicas.may_resume(replica, offset):
            self.counts["sync_partial_err"] += stream_id != "?"
            return False
        self.counts["sync_partial_ok"] += 1
        log.info(
            "Partial resynchronization request from %s accepted. Sending %d bytes of backlog",
            replica.address,
            history.offset - offset,
        )
        self._attach(replica)
        answer = f"+CONTINUE {history.id}\r\n" if b"psync2" in replica.capabilities else "+CONTINUE\r\n"
        replica.kept = [answer.encode(), *missed]
        self._replicas.start_streaming(replica)
        return True

    def queue_for_snapshot(self, replica: Replica) -> None:
        if not self._role.is_replica:
            self._stream.start_recording()
        self.counts["sync_full"] += 1
        log.info("Full resync requested by replica %s", replica.address)
        self._attach(replica)

    def prepare_snapshot(self) -> dict[str, str]:
        """Returns the AUX fields of one that is taken at once."""
        self._stream.reselect()
        return self._stream.snapshot_fields()

    def dialect_for(self, replica: Replica) -> Dialect:
        return self._old_replicas.dialect_for(replica)

    def snapshot_taken(self, replica: Replica) -> None:
        replica.phase = Phase.TRANSFER
        if replica.acknowledges:
            history = self._stream.history
            self._replicas.write(replica, f"+FULLRESYNC {history.id} {history.offset}\r\n".encode())

    def snapshot_sent(self, replica: Replica, *, marked: bool) -> None:
        log.info("Synchronization with replica %s succeeded", replica.address)
        if replica.snapshot_only:
            replica.connection.close_after_reply()
        elif marked:
            replica.phase, replica.heard_at = Phase.LOADING, self._scheduler.monotonic()
        else:
            self._replicas.start_streaming(replica)

    def _attach(self, replica: Replica) -> None:
        self._stream.history.followed = True
        replica.connection.mark(Mark.REPLICA)
        replica.connection.silent = True
        self._replicas.attach(replica)
