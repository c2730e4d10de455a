"""Commands for keys of any type."""

from functools import partial

from slotkeeper_node.commands.arguments import parse_cursor, parse_scan_options
from slotkeeper_node.config.glob import matcher
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.dispatch.keyspecs import Key, Keys
from slotkeeper_node.protocol.errors import NO_SUCH_KEY, CommandError, as_text
from slotkeeper_node.protocol.numbers import integer_or_none
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.value import Value

OBJECT = Container("object", "Inspects how a key is stored and used.", help_traits="@keyspace")

_SUMMED = "request_policy:multi_shard response_policy:agg_sum"
_LONGEST_EMBEDDED_STRING = 44
_POLICY_NOTE = (
    "Please note that when switching between policies at runtime"
    " LRU and LFU data will take some time to adjust."
)


@command("write fast @keyspace", Keys("RM delete"), name="unlink", arity=-2, tips=_SUMMED)
@command("write @keyspace", Keys("RM delete"), arity=-2, tips=_SUMMED)
def del_(client: Client, *keys: bytes) -> int:
    """Deletes keys. A large value is freed in the background."""
    deleted = 0
    for key in keys:
        if client.db.delete(key):
            client.changed(key, "del")
            deleted += 1
    return deleted


@command("readonly fast @keyspace", Keys("RO"), arity=-2, tips=_SUMMED)
def exists(client: Client, *keys: bytes) -> int:
    """Counts how many of the keys exist."""
    found = 0
    for key in keys:
        found += client.db.exists(key)
    return found


@command("readonly fast @keyspace", Keys("RO"), arity=-2, tips=_SUMMED)
def touch(client: Client, *keys: bytes) -> int:
    """Marks keys as just used."""
    return sum(client.db.exists(key, touch=True) for key in keys)


@command("readonly fast @keyspace", Key("RO"))
def type_(client: Client, key: bytes) -> str:
    """Names the type of a key's value."""
    return client.db.type_name(key) if client.db.exists(key) else "none"


@command("write @keyspace", Key("RW access delete"), Key("OW update", 2))
def rename(client: Client, key: bytes, newkey: bytes) -> Reply:
    """Gives a key another name, replacing what that held."""
    _rename(client, key, newkey, replace=True)
    return OK


@command("write fast @keyspace", Key("RW access delete"), Key("OW insert", 2))
def renamenx(client: Client, key: bytes, newkey: bytes) -> int:
    """Gives a key another name, unless that is taken."""
    return _rename(client, key, newkey, replace=False)


def _rename(client: Client, key: bytes, new_key: bytes, *, replace: bool) -> int:
    db = client.db
    if (value := db.get(key)) is None:
        raise CommandError(NO_SUCH_KEY)
    if key == new_key or (db.exists(new_key) and not replace):
        return 0
    db.delete(new_key)
    db.set(new_key, value, db.deadline(key))
    db.delete(key)
    client.changed(key, "rename_from")
    client.changed(new_key, "rename_to", 0)
    return 1


@command("readonly @keyspace @dangerous", tips="request_policy:all_shards nondeterministic_output_order")
def keys(client: Client, pattern: bytes) -> Reply:
    """Lists all keys that match a pattern."""
    matches = None if pattern == b"*" else matcher(pattern)
    found: list[bytes] = []
    cursor = None
    while cursor != 0:
        cursor, batch = client.db.scan(cursor or 0, 10_000)
        found += matches.select(batch) if matches else batch
    return found


@command("readonly @keyspace", tips="nondeterministic_output request_policy:special response_policy:special")
def scan(client: Client, cursor: bytes, *options: bytes) -> Reply:
    """Lists keys a few at a time."""
    position = parse_cursor(cursor)
    wanted = parse_scan_options(options, allow_type=True)
    expired: list[bytes] = []
    position, found = client.db.scan(position, wanted.count, expired)
    if expired:
        client.journal.after_unit(partial(_delete_expired, client, client.db, expired))
    if wanted.matches:
        found = wanted.matches.select(found)
    if wanted.type_name is not None:
        found = [key for key in found if type_(client, key) == as_text(wanted.type_name)]
    return [b"%d" % position, found]


def _delete_expired(client: Client, db: Database, keys: list[bytes]) -> None:
    """Each in a unit of its own: together they would make a transaction that spans slots."""
    for key in keys:
        with client.journal:
            db.delete_if_expired(key)


@command(
    "readonly @keyspace", tips="request_policy:all_shards response_policy:special nondeterministic_output"
)
def randomkey(client: Client) -> bytes | None:
    """Picks a key at random."""
    return client.db.random_key()


def encoding_of(value: bytes | Value) -> str:
    """All strings are stored alike. They are named as Redis would name one that had just been SET."""
    if not isinstance(value, bytes):
        return value.encoding
    if integer_or_none(value) is not None:
        return "int"
    return "embstr" if len(value) <= _LONGEST_EMBEDDED_STRING else "raw"


@command("readonly @keyspace", Key("RO", 2), name="object|encoding", tips="nondeterministic_output")
def object_encoding(client: Client, key: bytes) -> bytes | None:
    """Names the form in which a value is stored."""
    value = client.db.get(key, touch=False)
    return None if value is None else encoding_of(value).encode()


@command("readonly @keyspace", Key("RO", 2), name="object|refcount", tips="nondeterministic_output")
def object_refcount(client: Client, key: bytes) -> int | None:
    """Counts the keys that share a value. No value is ever shared."""
    return 1 if client.db.exists(key) else None


@command("readonly @keyspace", Key("RO", 2), name="object|idletime", tips="nondeterministic_output")
def object_idletime(client: Client, key: bytes) -> int | None:
    """Gives the seconds since a key was last used."""
    if not client.db.exists(key):
        return None
    if client.db.access.counts_frequency:
        raise CommandError(f"ERR An LFU maxmemory policy is selected, idle time not tracked. {_POLICY_NOTE}")
    return client.db.idle_time(key) // 1000


@command("readonly @keyspace", Key("RO", 2), name="object|freq", tips="nondeterministic_output")
def object_freq(client: Client, key: bytes) -> int | None:
    """Gives a key's logarithmic use counter."""
    if not client.db.exists(key):
        return None
    if not client.db.access.counts_frequency:
        raise CommandError(
            f"ERR An LFU maxmemory policy is not selected, access frequency not tracked. {_POLICY_NOTE}"
        )
    return client.db.frequency(key)
