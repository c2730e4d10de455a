"""Setting, reading and removing the fields of a hash."""

from slotkeeper_node.commands.arguments import INT64_MAX, INT64_MIN
from slotkeeper_node.commands.collection.sampling import members_or_pairs
from slotkeeper_node.commands.collection.scanning import scan_members
from slotkeeper_node.commands.hashes.access import Unexpired, to_change, to_fill, to_read
from slotkeeper_node.commands.hashes.changes import delete_fields, propagate_deadlines
from slotkeeper_node.commands.tips import ANY_ORDER
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import CommandError, wrong_arity
from slotkeeper_node.protocol.numbers import add_decimals, format_integer, parse_integer
from slotkeeper_node.protocol.replies import OK, FlatMap, Reply
from slotkeeper_node.store.hash import Hash

_INFINITIES = (b"inf", b"infinity")


@command("write denyoom fast @hash", Key("RW update"), arity=-4)
def hset(client: Client, key: bytes, *fields_and_values: bytes) -> int:
    """Sets fields of a hash and returns how many are new."""
    if len(fields_and_values) % 2:
        raise wrong_arity("hset")
    value = to_fill(client, key, fields_and_values)
    added = value.update(fields_and_values)
    client.db.review_fields(key, value)
    client.changed(key, "hset", len(fields_and_values) // 2)
    return added


@command("write denyoom fast @hash", Key("RW update"), arity=-4)
def hmset(client: Client, key: bytes, *fields_and_values: bytes) -> str:
    """Sets fields of a hash."""
    if len(fields_and_values) % 2:
        raise wrong_arity("hmset")
    hset(client, key, *fields_and_values)
    return OK


@command("write denyoom fast @hash", Key("RW insert"))
def hsetnx(client: Client, key: bytes, field: bytes, value: bytes) -> int:
    """Sets a field that does not exist yet."""
    return 0 if field in to_change(client, key, (field,)) else hset(client, key, field, value)


@command("write fast @hash", Key("RW delete"), arity=-3)
def hdel(client: Client, key: bytes, *fields: bytes) -> int:
    """Removes fields from a hash."""
    return delete_fields(client, key, to_change(client, key, fields), fields)


@command("write denyoom fast @hash", Key("RW access update"))
def hincrby(client: Client, key: bytes, field: bytes, increment: bytes) -> int:
    """Adds a whole number to a field."""
    total = parse_integer(increment)
    value = to_fill(client, key, (field, increment))
    if (current := value.get(field)) is not None:
        total += parse_integer(current, "ERR hash value is not an integer")
    if not INT64_MIN <= total <= INT64_MAX:
        raise CommandError("ERR increment or decrement would overflow")
    value.set(field, format_integer(total))
    client.changed(key, "hincrby")
    return total


@command("write denyoom fast @hash", Key("RW access update"))
def hincrbyfloat(client: Client, key: bytes, field: bytes, increment: bytes) -> bytes:
    """Adds a decimal number to a field."""
    if increment.lower().removeprefix(b"-" if increment.startswith(b"-") else b"+") in _INFINITIES:
        raise CommandError("ERR value is NaN or Infinity")
    total = add_decimals(b"0", increment)
    value = to_fill(client, key, (field, increment))
    if (current := value.get(field)) is not None:
        total = add_decimals(current, increment, "ERR hash value is not a float")
    value.set(field, total)
    client.changed(key, "hincrbyfloat")
    # Another machine might round the sum differently.
    client.propagate("HSET", key, field, total)
    propagate_deadlines(client, key, value, (field,))
    return total


@command("readonly fast @hash", Key("RO access"))
def hget(client: Client, key: bytes, field: bytes) -> bytes | None:
    """Returns the value of a field."""
    return to_read(client, key).get(field)


@command("readonly fast @hash", Key("RO access"), arity=-3)
def hmget(client: Client, key: bytes, *fields: bytes) -> list[bytes | None]:
    """Returns the values of several fields."""
    return list(map(to_read(client, key).get, fields))


@command("readonly fast @hash", Key("RO"))
def hexists(client: Client, key: bytes, field: bytes) -> int:
    """Tells whether a hash has a field."""
    return int(field in to_read(client, key))


@command("readonly fast @hash", Key("RO"))
def hlen(client: Client, key: bytes) -> int:
    """Returns the number of fields."""
    return len(to_read(client, key))


@command("readonly fast @hash", Key("RO"))
def hstrlen(client: Client, key: bytes, field: bytes) -> int:
    """Returns the length of a field's value."""
    return to_read(client, key).value_length(field)


@command("readonly @hash", Key("RO access"), tips=ANY_ORDER)
def hkeys(client: Client, key: bytes) -> list[bytes]:
    """Returns all fields."""
    return to_read(client, key).members()


@command("readonly @hash", Key("RO access"), tips=ANY_ORDER)
def hvals(client: Client, key: bytes) -> list[bytes]:
    """Returns all values."""
    return to_read(client, key).flat()[1::2]


@command("readonly @hash", Key("RO access"), tips=ANY_ORDER)
def hgetall(client: Client, key: bytes) -> FlatMap:
    """Returns all fields with their values."""
    return FlatMap(to_read(client, key).flat())


@command("readonly @hash", Key("RO access"), tips="nondeterministic_output")
def hrandfield(client: Client, key: bytes, *count_and_withvalues: bytes) -> Reply:
    """Returns random fields."""
    return members_or_pairs(lambda: to_read(client, key), count_and_withvalues, b"withvalues", _value_of)


@command("readonly @hash", Key("RO access"), tips="nondeterministic_output")
def hscan(client: Client, key: bytes, cursor: bytes, *options: bytes) -> Reply:
    """Returns the next few fields with their values."""
    return scan_members(lambda: to_read(client, key), cursor, options, _value_of, allow_novalues=True)


def _value_of(value: Hash | Unexpired, field: bytes) -> bytes | None:
    return value.get(field)
