"""The commands queued since MULTI, and the keys that clients WATCH."""

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.store.database import Database

# They are announced, but leave a stream's entries alone. So neither WATCH nor a client's cache heeds them.
BOOKKEEPING_EVENTS = frozenset(
    (
        "xsetid",
        *(f"xgroup-{what}" for what in ("create", "setid", "destroy", "createconsumer", "delconsumer")),
    )
)

_WORD_OVERHEAD = 48

_Place = tuple[Database, bytes]


class Transaction:
    def __init__(self) -> None:
        self.queued: list[tuple[Command, list[bytes]]] = []
        self.flags = 0
        """The flags that any queued command has."""
        self.size = 0
        """Memory held by the queue. It counts against the query buffer limit."""
        self.doomed = False

    def queue(self, command: Command, args: list[bytes], flags: int) -> None:
        if not self.doomed:
            self.queued.append((command, args))
            self.flags |= flags
            for word in args:
                self.size += len(word)
            self.size += _WORD_OVERHEAD * len(args)


class Watches:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._watchers: dict[_Place, set[Client]] = {}
        # For each client: its keys, and whether each existed when it was watched.
        self._watched: dict[Client, dict[_Place, bool]] = {}
        self._touched: set[Client] = set()
        journal.database_listeners.append(self._database_replaced)

    def watch(self, client: Client, key: bytes) -> None:
        if not self._watchers:
            self._journal.key_listeners.append(self._key_changed)
        place = (client.db, key)
        self._watchers.setdefault(place, set()).add(client)
        self._watched.setdefault(client, {}).setdefault(place, key in client.db)
        client.on_close(self.unwatch)

    def unwatch(self, client: Client) -> None:
        self._touched.discard(client)
        for place in self._watched.pop(client, ()):
            self._watchers[place].remove(client)
            if not self._watchers[place]:
                del self._watchers[place]
            if not self._watchers:
                self._journal.key_listeners.remove(self._key_changed)

    def count_of(self, client: Client) -> int:
        return len(self._watched.get(client, ()))

    def statistics(self) -> dict[str, int]:
        return {"watching_clients": len(self._watched), "total_watched_keys": len(self._watchers)}

    def is_touched(self, client: Client) -> bool:
        """Whether a watched key has changed. One that expired counts, deleted yet or not."""
        watched = self._watched.get(client, {})
        return client in self._touched or any(
            existed and key not in db for (db, key), existed in watched.items()
        )

    def _key_changed(self, db: Database, key: bytes, event: str | None) -> None:
        if event in BOOKKEEPING_EVENTS:
            return
        for client in self._watchers.get((db, key), ()):
            # Deleting a key that had expired before it was watched changes nothing that the client saw.
            if self._watched[client][db, key] or key in db:
                self._touched.add(client)

    def _database_replaced(self, db: Database, successor: Database | None) -> None:
        for (watched_db, key), clients in self._watchers.items():
            if watched_db is db and (key in db or (successor is not None and key in successor)):
                self._touched.update(clients)
