"""Deletes expired keys and hash fields that nobody asks for, and tells the write path of every expiry."""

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
        self.reset_statistics()
        store.access.on_expired = self._expired
        store.access.on_fields_expired = self._fields_expired

    def reset_statistics(self) -> None:
        self.expired_keys = self._expired_fields = self._slices_used_up = 0
        self._seconds_spent = 0.0

    def statistics(self) -> dict[str, float]:
        databases = self._store.databases
        volatile = sum(db.volatile_count for db in databases)
        return {
            "expired_subkeys": self._expired_fields,
            "expired_keys": self.expired_keys,
            "expired_stale_perc": 100 * sum(db.estimate_expired() for db in databases) / (volatile or 1),
            "expired_time_cap_reached_count": self._slices_used_up,
            "expire_cycle_cpu_milliseconds": int(self._seconds_spent * 1000),
        }

    def sweep(self) -> bool:
        """One slice of work. True if expired keys remain."""
        access = self._store.access
        if not self.active or access.following or access.paused:
            return False
        access.read_clock()
        started = HOST.clock.monotonic()
        unfinished = self._sweep_until(started + _SECONDS_PER_SLICE * self._settings[ACTIVE_EXPIRE_EFFORT])
        self._seconds_spent += HOST.clock.monotonic() - started
        self._slices_used_up += unfinished
        return unfinished

    def _sweep_until(self, stop: float) -> bool:
        for _ in range(len(self._turns)):
            # A database that uses up the slice goes last next time, so that it starves no other.
            self._turns.rotate(-1)
            db = self._turns[-1]
            while (
                max(db.expire_due(_KEYS_PER_BATCH), db.expire_due_fields(_KEYS_PER_BATCH)) == _KEYS_PER_BATCH
            ):
                if HOST.clock.monotonic() > stop:
                    return True
        return False

    def _expired(self, db: Database, key: bytes) -> None:
        self.expired_keys += 1
        self._journal.record(db.index, (b"DEL", key))
        self._journal.changed(db, key, "expired", 0)

    def _fields_expired(self, db: Database, key: bytes, fields: list[bytes]) -> None:
        self._expired_fields += len(fields)
        self._journal.record(db.index, (b"HDEL", key, *fields))
        self._journal.changed(db, key, "hexpired", 0)
        if key not in db:
            self._journal.changed(db, key, "del", 0)
