"""Deletes expired keys that nobody asks for, and tells the write path of every expiry."""

from collections import deque

from slotkeeper_node.config.options.general import ACTIVE_EXPIRE_EFFORT
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.host import HOST
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.store import Store

_KEYS_PER_BATCH = 200
_SECONDS_PER_SLICE = 0.002  # for each point of active-expire-effort


class Expiry:
    def __init__(self, settings: Settings, store: Store, journal: Journal) -> None:
        self._settings = settings
        self._store = store
        self._journal = journal
        self._turns = deque(store.databases)
        self.active = True
        self.expired_keys = 0
        store.access.on_expired = self._expired

    def sweep(self) -> bool:
        """One slice of work. True if expired keys remain."""
        access = self._store.access
        if not self.active or access.following or access.paused:
            return False
        access.read_clock()
        stop = HOST.clock.monotonic() + _SECONDS_PER_SLICE * self._settings[ACTIVE_EXPIRE_EFFORT]
        for _ in range(len(self._turns)):
            # A database that uses up the slice goes last next time, so that it starves no other.
            self._turns.rotate(-1)
            db = self._turns[-1]
            while db.expire_due(_KEYS_PER_BATCH) == _KEYS_PER_BATCH:
                if HOST.clock.monotonic() > stop:
                    return True
        return False

    def _expired(self, db: Database, key: bytes) -> None:
        self.expired_keys += 1
        self._journal.record(db.index, (b"DEL", key))
        self._journal.changed(db, key, "expired", 0)
