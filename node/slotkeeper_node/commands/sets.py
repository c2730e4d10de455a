"""Commands on sets."""

from collections.abc import Sequence
from itertools import chain

from slotkeeper_node.commands.arguments import Arguments
from slotkeeper_node.commands.collection.algebra import difference, intersection
from slotkeeper_node.commands.collection.arguments import parse_count, parse_key_count, parse_limit
from slotkeeper_node.commands.collection.changes import remove_members, store_result
from slotkeeper_node.commands.collection.sampling import (
    distinct_members,
    one_member,
    parse_sample_size,
    sample,
)
from slotkeeper_node.commands.collection.scanning import scan_members
from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.commands.tips import ANY_ORDER
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import CountedKeys, Key, Keys
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.replies import Members, Reply
from slotkeeper_node.store.set import INTEGER_LIMIT, Set

_SOURCES = Keys("RO access", index=2)
# Keeps the requests that a large SPOP turns into within a replica's limit on arguments.
_MEMBERS_PER_RECORD = 1024


@command("write denyoom fast @set", Key("RW insert"), arity=-3)
def sadd(client: Client, key: bytes, *members: bytes) -> int:
    """Adds members to a set and returns how many are new."""
    if added := client.db.get_or_create(key, Set).add(members):
        client.changed(key, "sadd", added)
    return added


@command("write fast @set", Key("RW delete"), arity=-3)
def srem(client: Client, key: bytes, *members: bytes) -> int:
    """Removes members from a set."""
    return remove_members(client, key, Set, members, "srem")


@command("write fast @set", Key("RW access delete"), Key("RW insert", index=2))
def smove(client: Client, source: bytes, target: bytes, member: bytes) -> int:
    """Moves a member from one set to another."""
    value = client.db.get_as(source, Set)
    if value is None:
        return 0
    if client.db.get_as(target, Set) is value:
        return int(member in value)
    if moved := srem(client, source, member):
        sadd(client, target, member)
    return moved


@command("write fast @set", Key("RW access delete"), tips="nondeterministic_output")
def spop(client: Client, key: bytes, *count: bytes) -> Reply:
    """Removes and returns random members."""
    if count:
        return Members(_pop_many(client, key, parse_count(_only_word(count))))
    value = client.db.get_as(key, Set)
    if value is None:
        return None
    member = value.random_member()
    value.remove((member,))
    client.shrank(key, value, "spop")
    client.propagate(b"SREM", key, member)
    return member


def _pop_many(client: Client, key: bytes, count: int) -> list[bytes]:
    value = _read(client, key)
    members = distinct_members(value, count)
    if not members:
        return members
    value.remove(members)
    client.shrank(key, value, "spop", len(members))
    if not value:
        client.propagate("DEL", key)
        return members
    for start in range(0, len(members), _MEMBERS_PER_RECORD):
        client.propagate("SREM", key, *members[start : start + _MEMBERS_PER_RECORD])
    return members


@command("readonly @set", Key("RO access"), tips="nondeterministic_output")
def srandmember(client: Client, key: bytes, *count: bytes) -> Reply:
    """Returns random members."""
    if not count:
        return one_member(client.db.get_as(key, Set))
    size = parse_sample_size(_only_word(count))
    return sample(client.db.get_as(key, Set), size)


def _only_word(words: Sequence[bytes]) -> bytes:
    if len(words) > 1:
        raise CommandError(SYNTAX)
    return words[0]


@command("readonly fast @set", Key("RO"))
def scard(client: Client, key: bytes) -> int:
    """Returns the number of members."""
    return len(_read(client, key))


@command("readonly fast @set", Key("RO"))
def sismember(client: Client, key: bytes, member: bytes) -> int:
    """Tells whether a set has a member."""
    return int(member in _read(client, key))


@command("readonly fast @set", Key("RO access"), arity=-3)
def smismember(client: Client, key: bytes, *members: bytes) -> list[int]:
    """Tells for each of several members whether a set has it."""
    value = _read(client, key)
    return [int(member in value) for member in members]


@command("readonly @set", Key("RO access"), tips=ANY_ORDER)
def smembers(client: Client, key: bytes) -> Members:
    """Returns all members."""
    return Members(_read(client, key).members())


@command("readonly @set", Key("RO access"), tips="nondeterministic_output")
def sscan(client: Client, key: bytes, cursor: bytes, *options: bytes) -> Reply:
    """Returns the next few members."""
    return scan_members(lambda: client.db.get_as(key, Set), cursor, options)


@command("readonly @set", Keys("RO access"), arity=-2, tips=ANY_ORDER)
def sinter(client: Client, *keys: bytes) -> Members:
    """Returns the members that all the sets have."""
    return Members(intersection(_read_all(client, keys)))


@command("write denyoom @set", Key("OW update"), _SOURCES, arity=-3)
def sinterstore(client: Client, target: bytes, *keys: bytes) -> int:
    """Stores the members that all the sets have."""
    return store_result(client, target, Set(intersection(_read_all(client, keys))), "sinterstore")


@command("readonly @set", CountedKeys("RO access"), arity=-3)
def sintercard(client: Client, key_count: bytes, *keys_and_limit: bytes) -> int:
    """Counts the members that all the sets have."""
    count = parse_key_count(key_count)
    if count > len(keys_and_limit):
        raise CommandError("ERR Number of keys can't be greater than number of args")
    limit = None
    for option in (options := Arguments(keys_and_limit[count:])):
        if option != b"LIMIT":
            raise CommandError(SYNTAX)
        limit = parse_limit(options.take())
    return len(intersection(_read_all(client, keys_and_limit[:count]), limit))


@command("readonly @set", Keys("RO access"), arity=-2, tips=ANY_ORDER)
def sunion(client: Client, *keys: bytes) -> Members:
    """Returns the members that any of the sets has."""
    return Members(_union(client, keys).members())


@command("write denyoom @set", Key("OW update"), _SOURCES, arity=-3)
def sunionstore(client: Client, target: bytes, *keys: bytes) -> int:
    """Stores the members that any of the sets has."""
    return store_result(client, target, _union(client, keys), "sunionstore")


def _union(client: Client, keys: Sequence[bytes]) -> Set:
    return Set(chain.from_iterable(value.members() for value in _read_all(client, keys)))


@command("readonly @set", Keys("RO access"), arity=-2, tips=ANY_ORDER)
def sdiff(client: Client, *keys: bytes) -> Members:
    """Returns the members that only the first set has."""
    return Members(_as_stored(difference(_read_all(client, keys))))


def _as_stored(members: list[bytes]) -> list[bytes]:
    """Redis answers from a set that it builds, so a few integers come in order."""
    return members if len(members) > INTEGER_LIMIT.entries else Set(members).members()


@command("write denyoom @set", Key("OW update"), _SOURCES, arity=-3)
def sdiffstore(client: Client, target: bytes, *keys: bytes) -> int:
    """Stores the members that only the first set has."""
    return store_result(client, target, Set(difference(_read_all(client, keys))), "sdiffstore")


def _read(client: Client, key: bytes) -> Set:
    return client.db.get_as(key, Set) or Set()


def _read_all(client: Client, keys: Sequence[bytes]) -> list[Set]:
    with Reading(client):
        return [_read(client, key) for key in keys]
