"""Commands about whole databases, or that reach from one into another."""

from collections.abc import Callable, Sequence

from slotkeeper_node.commands.arguments import Arguments, parse_bounded
from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.commands.tips import ON_EVERY_SHARD
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.store import Store

_SAME_OBJECT = "ERR source and destination objects are the same"


@command("readonly fast @keyspace", tips="request_policy:all_shards response_policy:agg_sum")
def dbsize(client: Client) -> int:
    """Counts the keys in the current database."""
    return len(client.db)


class DatabaseCommands:
    def __init__(self, store: Store, on_flushall: Sequence[Callable[[], None]] = ()) -> None:
        self._store = store
        self._on_flushall = on_flushall

    @command("loading stale fast @connection")
    def select(self, client: Client, index: bytes) -> Reply:
        """Switches to another database."""
        if (number := _parse_index(index)) != 0:
            self._refuse_in_cluster("SELECT")
        client.db = self._database(number)
        return OK

    @command("write @keyspace @dangerous", tips=ON_EVERY_SHARD)
    def flushdb(self, client: Client, *mode: bytes) -> Reply:
        """Deletes every key of the current database."""
        return self._flush(client, [client.db], mode)

    @command("write @keyspace @dangerous", tips=ON_EVERY_SHARD)
    def flushall(self, client: Client, *mode: bytes) -> Reply:
        """Deletes every key of every database."""
        reply = self._flush(client, self._store.databases, mode)
        for notify in self._on_flushall:
            notify()
        return reply

    @command("write fast @keyspace @dangerous")
    def swapdb(self, client: Client, index1: bytes, index2: bytes) -> Reply:
        """Exchanges the contents of two databases."""
        self._refuse_in_cluster("SWAPDB")
        first = _parse_index(index1, "ERR invalid first DB index")
        second = _parse_index(index2, "ERR invalid second DB index")
        one, other = self._database(first), self._database(second)
        if one is not other:
            client.journal.replacing(one, other)
            client.journal.replacing(other, one)
            self._store.swap(one, other)
        client.propagate_verbatim()
        return OK

    @command("write fast @keyspace", Key("RW access update"))
    def move(self, client: Client, key: bytes, db: bytes) -> int:
        """Moves a key to another database."""
        self._refuse_in_cluster("MOVE")
        target = self._database(_parse_index(db))
        if target is client.db:
            raise CommandError(_SAME_OBJECT)
        if (value := client.db.get(key)) is None or target.exists(key):
            return 0
        target.set(key, value, client.db.deadline(key))
        client.db.delete(key)
        client.changed(key, "move_from")
        client.journal.changed(target, key, "move_to", 0)
        return 1

    @command("write denyoom @keyspace", Key("RO access"), Key("OW update", 2))
    def copy(self, client: Client, source: bytes, destination: bytes, *options: bytes) -> int:
        """Copies a key's value and expiry to another key."""
        target, replace = self._parse_copy_options(client, Arguments(options))
        if target is client.db and source == destination:
            raise CommandError(_SAME_OBJECT)
        with Reading(client):
            value = client.db.get(source)
        if value is None or (target.exists(destination) and not replace):
            return 0
        duplicate = value if isinstance(value, bytes) else value.copy()
        target.delete(destination)
        target.set(destination, duplicate, client.db.deadline(source))
        client.journal.changed(target, destination, "copy_to", 0)
        client.propagate_verbatim()
        return 1

    def _parse_copy_options(self, client: Client, arguments: Arguments) -> tuple[Database, bool]:
        target, replace = client.db, False
        for keyword in arguments:
            if keyword == b"REPLACE":
                replace = True
            elif keyword == b"DB":
                target = self._database(_parse_index(arguments.take()))
            else:
                raise CommandError(SYNTAX)
        return target, replace

    def _flush(self, client: Client, databases: Sequence[Database], mode: Sequence[bytes]) -> Reply:
        if [word.upper() for word in mode] not in ([], [b"SYNC"], [b"ASYNC"]):
            raise CommandError(SYNTAX)
        for db in databases:
            client.journal.replacing(db)
            self._store.clear(db)
        client.propagate_verbatim()
        return OK

    def _database(self, index: int) -> Database:
        if not 0 <= index < len(self._store.databases):
            raise CommandError("ERR DB index is out of range")
        return self._store.databases[index]

    def _refuse_in_cluster(self, name: str) -> None:
        if self._store.by_slot:
            raise CommandError(f"ERR {name} is not allowed in cluster mode")


def _parse_index(text: bytes, error: str = "") -> int:
    return parse_bounded(text, -(2**31), 2**31 - 1, error)
