"""Whole strings and counters."""

from collections.abc import Sequence

from slotkeeper_node.commands.arguments import INT64_MAX, INT64_MIN, Arguments, parse_bounded
from slotkeeper_node.commands.expiry import TIME_UNITS, apply_deadline, parse_deadline, remove_deadline
from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import CountedKeys, Key, Keys, KeyUse
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, wrong_arity
from slotkeeper_node.protocol.numbers import add_decimals, format_integer, parse_integer
from slotkeeper_node.protocol.replies import OK, Reply

_SPREAD = "request_policy:multi_shard response_policy:all_succeeded"
_MOST_KEYS = 2**31 - 1


class _Options:
    """Those of SET, MSETEX and GETEX. `lifetime` is one of TIME_UNITS, KEEPTTL or PERSIST."""

    def __init__(self, words: Sequence[bytes], allowed: tuple[bytes, ...]) -> None:
        self.condition = self.expected = self.lifetime = self.time = b""
        self.timed = self.get = False
        for keyword in (arguments := Arguments(words)):
            if keyword in TIME_UNITS:
                self.lifetime, self.time, self.timed = _only(keyword, self.lifetime), arguments.take(), True
            elif keyword not in allowed:
                raise CommandError(SYNTAX)
            elif keyword in (b"NX", b"XX"):
                self.condition = _only(keyword, self.condition)
            elif keyword == b"IFEQ":
                self.condition, self.expected = _only(keyword, self.condition), arguments.take()
            elif keyword == b"GET":
                self.get = True
            else:
                self.lifetime = _only(keyword, self.lifetime)


def _only(keyword: bytes, earlier: bytes) -> bytes:
    if earlier not in (b"", keyword):
        raise CommandError(SYNTAX)
    return keyword


def _read(client: Client, key: bytes) -> bytes | None:
    with Reading(client):
        return client.db.get_string(key)


@command("readonly fast @string", Key("RO access"))
def get(client: Client, key: bytes) -> bytes | None:
    """Reads a string."""
    return client.db.get_string(key)


def _keys_of_set(args: Sequence[bytes]) -> list[KeyUse]:
    options = [word.upper() for word in args[3:]]
    flags = "RW access update" if b"GET" in options else "RW update" if b"IFEQ" in options else "OW update"
    return [KeyUse(1, frozenset(flags.split()))]


@command("write denyoom @string", Key("RW access update variable_flags"), find_keys=_keys_of_set)
def set_(client: Client, key: bytes, value: bytes, *options: bytes) -> Reply:
    """Stores a string in place of whatever the key held."""
    if options:
        return _set_with_options(client, key, value, options)
    client.db.set(key, value)
    client.changed(key, "set")
    return OK


def _set_with_options(client: Client, key: bytes, value: bytes, words: Sequence[bytes]) -> Reply:
    options = _Options(words, (b"NX", b"XX", b"IFEQ", b"GET", b"KEEPTTL"))
    deadline = parse_deadline(client, options.lifetime, options.time) if options.timed else None
    previous = _read(client, key) if options.get else None
    if options.condition == b"IFEQ":
        if client.db.get_string(key) != options.expected:
            return previous
    elif options.condition and client.db.exists(key) != (options.condition == b"XX"):
        return previous
    if deadline is not None:
        _set_until(client, key, value, deadline)
    elif options.lifetime:
        _set_keeping_deadline(client, key, value)
    else:
        client.db.set(key, value)
        client.changed(key, "set")
        if options.condition == b"IFEQ":
            client.propagate(b"SET", key, value)
        else:
            client.propagate(b"SET", key, value, *[word for word in words if word.upper() != b"GET"])
    return previous if options.get else OK


def _set_keeping_deadline(client: Client, key: bytes, value: bytes) -> None:
    client.db.set(key, value, deadline=None, keep_deadline=True)
    client.propagate(b"SET", key, value, b"KEEPTTL")
    client.changed(key, "set")


@command("write denyoom fast @string", Key("OW insert"))
def setnx(client: Client, key: bytes, value: bytes) -> int:
    """Stores a string unless the key exists."""
    if client.db.exists(key):
        return 0
    client.db.set(key, value)
    client.changed(key, "set")
    return 1


@command("write denyoom @string", Key("OW update"))
def setex(client: Client, key: bytes, seconds: bytes, value: bytes) -> Reply:
    """Stores a string that expires after some seconds."""
    _set_until(client, key, value, parse_deadline(client, b"EX", seconds))
    return OK


@command("write denyoom @string", Key("OW update"))
def psetex(client: Client, key: bytes, milliseconds: bytes, value: bytes) -> Reply:
    """Stores a string that expires after some milliseconds."""
    _set_until(client, key, value, parse_deadline(client, b"PX", milliseconds))
    return OK


def _set_until(client: Client, key: bytes, value: bytes, deadline: int) -> None:
    client.db.set(key, value, deadline)
    client.propagate(b"SET", key, value, b"PXAT", deadline)
    client.changed(key, "set")
    client.changed(key, "expire", 0)


@command("write denyoom fast @string", Key("RW access update"))
def getset(client: Client, key: bytes, value: bytes) -> bytes | None:
    """Stores a string and gives the one it replaces."""
    previous = _read(client, key)
    client.db.set(key, value)
    client.changed(key, "set")
    client.propagate(b"SET", key, value)
    return previous


@command("write fast @string", Key("RW access delete"))
def getdel(client: Client, key: bytes) -> bytes | None:
    """Reads a string and deletes it."""
    if (value := _read(client, key)) is not None:
        client.db.delete(key)
        client.propagate(b"DEL", key)
        client.changed(key, "del")
    return value


@command("write fast @string", Key("RW access update"))
def getex(client: Client, key: bytes, *options: bytes) -> bytes | None:
    """Reads a string and changes when it expires."""
    asked = _Options(options, (b"PERSIST",))
    if (value := _read(client, key)) is None:
        return None
    if asked.timed:
        apply_deadline(client, key, parse_deadline(client, asked.lifetime, asked.time))
    elif asked.lifetime:
        remove_deadline(client, key)
    return value


@command("readonly fast @string", Keys("RO access"), arity=-2, tips="request_policy:multi_shard")
def mget(client: Client, *keys: bytes) -> Reply:
    """Reads several strings."""
    values = [client.db.get(key) for key in keys]
    return [value if type(value) is bytes else None for value in values]


@command("write denyoom @string", Keys("OW update", step=2), arity=-3, tips=_SPREAD)
def mset(client: Client, *pairs: bytes) -> Reply:
    """Stores several strings."""
    if len(pairs) % 2:
        raise wrong_arity("mset")
    db, words = client.db, iter(pairs)
    for key in words:
        db.set(key, next(words))
        client.changed(key, "set")
    return OK


@command("write denyoom @string", Keys("OW insert", step=2), arity=-3)
def msetnx(client: Client, *pairs: bytes) -> int:
    """Stores several strings, unless any of the keys exists."""
    if len(pairs) % 2:
        raise wrong_arity("msetnx")
    if any(client.db.exists(key) for key in pairs[::2]):
        return 0
    mset(client, *pairs)
    return 1


@command("write denyoom @string", CountedKeys("OW update", step=2), arity=-4, tips=_SPREAD)
def msetex(client: Client, count: bytes, *pairs_and_options: bytes) -> int:
    """Stores several strings with one lifetime. With NX or XX it stores all of them or none."""
    end = 2 * parse_bounded(count, 1, _MOST_KEYS, "ERR invalid numkeys value")
    if end > len(pairs_and_options):
        raise CommandError("ERR wrong number of key-value pairs")
    pairs, options = pairs_and_options[:end], _Options(pairs_and_options[end:], (b"NX", b"XX", b"KEEPTTL"))
    deadline = parse_deadline(client, options.lifetime, options.time) if options.timed else None
    if options.condition:
        for key in pairs[::2]:
            if client.db.exists(key) != (options.condition == b"XX"):
                return 0
    # Replicas and the log get commands that Redis 7.0 has.
    if not options.lifetime:
        mset(client, *pairs)
        client.propagate(b"MSET", *pairs)
        return 1
    words = iter(pairs)
    for key in words:
        if deadline is None:
            _set_keeping_deadline(client, key, next(words))
        else:
            _set_until(client, key, next(words), deadline)
    return 1


@command("write denyoom fast @string", Key("RW access update"))
def incr(client: Client, key: bytes) -> int:
    """Adds one to a counter."""
    return _add(client, key, 1)


def _add(client: Client, key: bytes, amount: int) -> int:
    db = client.db
    current = db.get_string(key)
    total = amount if current is None else parse_integer(current) + amount
    if not INT64_MIN <= total <= INT64_MAX:
        raise CommandError("ERR increment or decrement would overflow")
    db.set(key, format_integer(total), deadline=None, keep_deadline=True)
    client.changed(key, "incrby")
    return total


@command("write denyoom fast @string", Key("RW access update"))
def decr(client: Client, key: bytes) -> int:
    """Takes one from a counter."""
    return _add(client, key, -1)


@command("write denyoom fast @string", Key("RW access update"))
def incrby(client: Client, key: bytes, increment: bytes) -> int:
    """Adds to a counter."""
    return _add(client, key, parse_integer(increment))


@command("write denyoom fast @string", Key("RW access update"))
def decrby(client: Client, key: bytes, decrement: bytes) -> int:
    """Takes from a counter."""
    if (amount := parse_integer(decrement)) == INT64_MIN:
        raise CommandError("ERR decrement would overflow")
    return _add(client, key, -amount)


@command("write denyoom fast @string", Key("RW access update"))
def incrbyfloat(client: Client, key: bytes, increment: bytes) -> bytes:
    """Adds a decimal number to a counter."""
    current = client.db.get_string(key)
    total = add_decimals(b"0" if current is None else current, increment)
    client.db.set(key, total, deadline=None, keep_deadline=True)
    # Another machine might round the sum differently.
    client.propagate(b"SET", key, total, b"KEEPTTL")
    client.changed(key, "incrbyfloat")
    return total
