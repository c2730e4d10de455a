"""Keys that clients give a deadline on a writable replica. No primary will ever tell it to delete them."""

from collections import deque

from slotkeeper_node.config.options.replication import REPLICA_READ_ONLY
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.replication.role import Role
from slotkeeper_node.store.access import Access
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.keyspace import Keyspace
from slotkeeper_node.store.store import Store

_KEYS_PER_SLICE = 1000


class OwnDeadlines:
    def __init__(self, settings: Settings, store: Store, journal: Journal, role: Role) -> None:
        self._settings = settings
        self._access = store.access
        self._listeners = journal.key_listeners
        self._role = role
        # For each database, one that holds only such keys' names and deadlines.
        self._ledgers: dict[Database, Database] = {}
        settings.watch(REPLICA_READ_ONLY, self._listen_if_writable)
        role.on_change.append(self._listen_if_writable)

    def sweep(self) -> bool:
        """One slice of work. True if expired keys remain."""
        if not self._ledgers or self._access.paused:
            return False
        self._access.read_clock()
        unfinished = [db for db, ledger in self._ledgers.items() if self._sweep(db, ledger)]
        return bool(unfinished)

    def _sweep(self, db: Database, ledger: Database) -> bool:
        for _ in range(_KEYS_PER_SLICE):
            soonest = ledger.soonest_to_expire()
            if soonest is None or soonest[0] >= self._access.now:
                return False
            deadline, key = soonest
            ledger.delete(key)
            # With another deadline it is the primary's key by now, and goes when the primary says so.
            if db.deadline(key) == deadline:
                db.delete(key)
        return True

    def _listen_if_writable(self, _cause: object = None) -> None:
        if self._key_changed in self._listeners:
            self._listeners.remove(self._key_changed)
        if self._role.is_replica and not self._settings[REPLICA_READ_ONLY]:
            self._listeners.append(self._key_changed)

    def _key_changed(self, db: Database, key: bytes, _event: str | None) -> None:
        deadline = None if self._access.replaying else db.deadline(key)
        if deadline is not None:
            if db not in self._ledgers:
                self._ledgers[db] = Database(db.index, Access(), Keyspace(False, deque()))
            self._ledgers[db].set(key, b"", deadline)
        elif db in self._ledgers:
            self._ledgers[db].delete(key)
