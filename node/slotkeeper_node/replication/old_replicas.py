"""Keeps the deadlines of hash fields from replicas that would drop them, such as Redis 7.0.

Such a replica skips a command that it does not know, and empties itself before it finds a snapshot too new.
Refused, it keeps what it has and says why its link is down.
"""

import logging
from math import inf

from slotkeeper_node.config.options.replication import REPLICAS_READ_FIELD_DEADLINES
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.scheduler import Scheduler
from slotkeeper_node.persistence.codes import Dialect
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.replicas import FIELD_DEADLINES, SIGN_OF_REDIS_8, Replica, Replicas
from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.store.store import Store

log = logging.getLogger(__name__)

_FIRST_VALKEY = 9
_SECONDS_BETWEEN_WARNINGS = 60
_REASON = (
    "hash fields have deadlines here, or lately had, which this replica has not said that it can keep. "
    f"Upgrade it, or if it is Redis 7.4 or later set {REPLICAS_READ_FIELD_DEADLINES.name} yes"
)
_RELAY_REASON = (
    "this node passes on the stream of a later Redis or of Valkey, parts of which this replica would skip. "
    "Replicate from a Slotkeeper primary"
)
# A return costs a full sync. So the more often one had to go, the longer no deadline must be given.
_QUIET_SECONDS = (0, 0, 60, 600, 86_400)


class OldReplicas:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        journal: Journal,
        stream: Stream,
        replicas: Replicas,
        scheduler: Scheduler,
    ) -> None:
        self._settings = settings
        self._store = store
        self._access = store.access
        self._journal = journal
        self._stream = stream
        self._replicas = replicas
        self._scheduler = scheduler
        # The offset after the last bytes that gave a deadline.
        self._last_deadline = 0
        self._deadline_given_at = self._warned_at = -inf
        self._partings = 0
        # Ahead of the reader that sends them.
        stream.readers.insert(0, self._screen)

    def dialect_for(self, replica: Replica) -> Dialect:
        is_valkey = replica.valkey_major >= _FIRST_VALKEY and FIELD_DEADLINES not in replica.capabilities
        return Dialect.VALKEY if is_valkey else Dialect.REDIS

    def admit(self, replica: Replica) -> None:
        """Raises CommandError."""
        # The log's replay, or writes before there was a stream, leave a mark that is about no bytes of it.
        self._journal.flush()
        self._access.gave_field_deadline = False
        quiet_for = self._scheduler.monotonic() - self._deadline_given_at
        too_soon = quiet_for < _QUIET_SECONDS[min(self._partings, len(_QUIET_SECONDS) - 1)]
        if self._is_old(replica) and (too_soon or self._store.has_field_deadlines):
            self._refuse(replica, _REASON)

    def admit_to_relay(self, replica: Replica, dialect: Dialect) -> None:
        """Likewise on a replica, which passes on its primary's bytes as they are."""
        if dialect is Dialect.COMMON or not _is_member(replica) or FIELD_DEADLINES in replica.capabilities:
            return
        if self._is_old(replica) or self.dialect_for(replica) is not dialect:
            self._refuse(replica, _RELAY_REASON)

    def may_resume(self, replica: Replica, offset: int) -> bool:
        # A full sync that this node took since may have brought its offset back.
        return offset >= min(self._last_deadline, self._stream.offset) or not self._is_old(replica)

    def _refuse(self, replica: Replica, reason: str) -> None:
        if self._scheduler.monotonic() - self._warned_at > _SECONDS_BETWEEN_WARNINGS:
            self._warned_at = self._scheduler.monotonic()
            log.warning("Refusing replica %s: %s", replica.address, reason)
        # After any other code, Redis would ask again with SYNC.
        raise CommandError(f"NOMASTERLINK {reason}")

    def _is_old(self, replica: Replica) -> bool:
        return _is_member(replica) and not (
            replica.capabilities & {FIELD_DEADLINES, SIGN_OF_REDIS_8}
            or replica.valkey_major >= _FIRST_VALKEY
            or self._settings[REPLICAS_READ_FIELD_DEADLINES]
        )

    def _screen(self, _data: bytes) -> None:
        if not self._access.gave_field_deadline:
            return
        # Inside a unit, the write that gave it is still to come.
        self._access.gave_field_deadline = self._journal.depth > 0
        self._last_deadline = self._stream.history.offset
        self._deadline_given_at = self._scheduler.monotonic()
        old = list(filter(self._is_old, self._replicas))
        self._partings += bool(old)
        for replica in old:
            replica.drop(_REASON)


def _is_member(replica: Replica) -> bool:
    """A tool that only copies or listens is none, and judges for itself."""
    return bool(replica.port) and not replica.snapshot_only
