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
# Any other write leaves the deadline to the primary, which may yet put it off.
_EVENTS_THAT_SET_DEADLINES = frozenset(("expire", "restore", "rename_to", "move_to", "copy_to"))


class OwnDeadlines:
    def __init__(self, settings: Settings, store: Store, journal: Journal, role: Role) -> None:
        self._settings = settings
        self._store = store
        self._access = store.access
        self._listeners = journal.key_listeners
        self._role = role
        # Only such keys' names and deadlines. By keyspace, which a swap or a flush parts from its database.
        self._ledgers: dict[Keyspace, Database] = {}
        settings.watch(REPLICA_READ_ONLY, self._listen_if_writable)
        role.on_change.append(self._listen_if_writable)

    @property
    def key_count(self) -> int:
        return sum(map(len, self._ledgers.values()))

    def sweep(self) -> bool:
        """One slice of work. True if expired keys remain."""
        if not self._ledgers or self._access.paused:
            return False
        self._access.read_clock()
        live = {db.keyspace: db for db in self._store.databases} if self._role.is_replica else {}
        for keyspace in [each for each in self._ledgers if each not in live]:
            self._store.clear(self._ledgers.pop(keyspace))
        unfinished = [each for each, ledger in self._ledgers.items() if self._sweep(live[each], ledger)]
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

    def _key_changed(self, db: Database, key: bytes, event: str | None) -> None:
        deadline, ledger = db.deadline(key), self._ledgers.get(db.keyspace)
        if deadline is not None and event in _EVENTS_THAT_SET_DEADLINES and not self._access.replaying:
            if ledger is None:
                ledger = self._ledgers[db.keyspace] = Database(db.index, Access(), Keyspace(False, deque()))
            ledger.set(key, b"", deadline)
        elif ledger is not None and ledger.deadline(key) != deadline:
            ledger.delete(key)
