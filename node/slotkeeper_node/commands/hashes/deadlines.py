"""Setting, reading and removing the deadlines of a hash's fields."""

from slotkeeper_node.commands.expiry import TIME_UNITS, condition_holds
from slotkeeper_node.commands.hashes.access import to_change, to_fill, to_read
from slotkeeper_node.commands.hashes.arguments import (
    Options,
    Words,
    parse_condition_and_fields,
    parse_field_deadline,
    parse_fields,
)
from slotkeeper_node.commands.hashes.changes import (
    delete_fields,
    give_deadline,
    has_passed,
    propagate_deadlines,
    take_deadlines,
)
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.store.hash import Hash

# What the commands answer for each field.
_NO_FIELD, _NO_DEADLINE, _UNCHANGED, _CHANGED, _DELETED = range(-2, 3)


@command("write fast @hash", Key("RW update"), arity=-6)
def hexpire(client: Client, key: bytes, seconds: bytes, *condition_and_fields: bytes) -> list[int]:
    """Makes fields expire after some seconds."""
    return _expire(client, key, b"EX", seconds, condition_and_fields)


@command("write fast @hash", Key("RW update"), arity=-6)
def hpexpire(client: Client, key: bytes, milliseconds: bytes, *condition_and_fields: bytes) -> list[int]:
    """Makes fields expire after some milliseconds."""
    return _expire(client, key, b"PX", milliseconds, condition_and_fields)


@command("write fast @hash", Key("RW update"), arity=-6)
def hexpireat(client: Client, key: bytes, unix_seconds: bytes, *condition_and_fields: bytes) -> list[int]:
    """Makes fields expire at a Unix time."""
    return _expire(client, key, b"EXAT", unix_seconds, condition_and_fields)


@command("write fast @hash", Key("RW update"), arity=-6)
def hpexpireat(
    client: Client, key: bytes, unix_milliseconds: bytes, *condition_and_fields: bytes
) -> list[int]:
    """Makes fields expire at a Unix time in milliseconds."""
    return _expire(client, key, b"PXAT", unix_milliseconds, condition_and_fields)


@command("write fast @hash", Key("RW update"), arity=-5)
def hpersist(client: Client, key: bytes, *fields: bytes) -> list[int]:
    """Keeps fields from expiring."""
    value = to_change(client, key, fields)
    named = parse_fields(fields)
    had = take_deadlines(client, key, value, named)
    return [
        _CHANGED if had[place] else _NO_DEADLINE if field in value else _NO_FIELD
        for place, field in enumerate(named)
    ]


@command("readonly fast @hash", Key("RO access"), arity=-5, tips="nondeterministic_output")
def httl(client: Client, key: bytes, *fields: bytes) -> list[int]:
    """Gives the seconds that fields have left."""
    return _deadlines(client, key, b"EX", fields)


@command("readonly fast @hash", Key("RO access"), arity=-5, tips="nondeterministic_output")
def hpttl(client: Client, key: bytes, *fields: bytes) -> list[int]:
    """Gives the milliseconds that fields have left."""
    return _deadlines(client, key, b"PX", fields)


@command("readonly fast @hash", Key("RO access"), arity=-5)
def hexpiretime(client: Client, key: bytes, *fields: bytes) -> list[int]:
    """Gives the Unix times at which fields expire."""
    return _deadlines(client, key, b"EXAT", fields)


@command("readonly fast @hash", Key("RO access"), arity=-5)
def hpexpiretime(client: Client, key: bytes, *fields: bytes) -> list[int]:
    """Gives the Unix times in milliseconds at which fields expire."""
    return _deadlines(client, key, b"PXAT", fields)


@command("write fast @hash", Key("RW access update"), arity=-5)
def hgetex(client: Client, key: bytes, *options_and_fields: bytes) -> list[bytes | None]:
    """Returns the values of fields, and sets or removes their deadlines."""
    value = to_change(client, key, options_and_fields)
    options = Options(client, options_and_fields, False)
    if options.deadline is not None and has_passed(client, options.deadline):
        return _pop(client, key, value, options.fields)
    values = [value.get(field) for field in options.fields]
    if options.untimed:
        take_deadlines(client, key, value, options.fields)
    elif options.deadline is not None and (found := [field for field in options.fields if field in value]):
        give_deadline(client, key, value, found, options.deadline)
    return values


@command("write fast @hash", Key("RW access delete"), arity=-5)
def hgetdel(client: Client, key: bytes, *fields: bytes) -> list[bytes | None]:
    """Returns the values of fields, and removes them."""
    return _pop(client, key, to_change(client, key, fields), parse_fields(fields))


@command("write denyoom fast @hash", Key("RW update"), arity=-6)
def hsetex(client: Client, key: bytes, *options_and_fields: bytes) -> int:
    """Sets fields of a hash together with their deadline."""
    options = Options(client, options_and_fields, True)
    flat, fields = options.fields, options.fields[::2]
    if options.condition:
        value = to_change(client, key, fields)
        for field in fields:
            if (field in value) != (options.condition == b"FXX"):
                return 0
    value = to_fill(client, key, flat)
    value.update(flat, options.untimed or options.deadline is not None)
    client.changed(key, "hset", len(fields))
    if options.deadline is not None and has_passed(client, options.deadline):
        delete_fields(client, key, value, fields)
        return 1
    client.propagate(b"HSET", key, *flat)
    if options.deadline is not None:
        give_deadline(client, key, value, fields, options.deadline)
    elif options.untimed:
        propagate_deadlines(client, key, value, fields)
    else:
        client.db.review_fields(key, value)
    return 1


def _expire(client: Client, key: bytes, unit: bytes, time: bytes, words: Words) -> list[int]:
    value = to_change(client, key, words)
    deadline = parse_field_deadline(client, unit, time)
    condition, fields = parse_condition_and_fields(words)
    passed = has_passed(client, deadline)
    chosen: dict[bytes, bool] = {}
    answers = []
    for field in fields:
        # A field that is named twice has already changed by its second turn.
        again = field in chosen
        if field not in value or (again and passed):
            answers.append(_NO_FIELD)
        elif condition and not condition_holds(
            condition, deadline if again else value.deadline(field), deadline
        ):
            answers.append(_UNCHANGED)
        else:
            chosen[field] = True
            answers.append(_DELETED if passed else _CHANGED)
    if passed:
        delete_fields(client, key, value, list(chosen))
    elif chosen:
        give_deadline(client, key, value, list(chosen), deadline)
    return answers


def _deadlines(client: Client, key: bytes, unit: bytes, words: Words) -> list[int]:
    value = to_read(client, key)
    scale, relative = TIME_UNITS[unit]
    start = client.now if relative else 0
    answers = []
    for field in parse_fields(words):
        deadline = value.deadline(field)
        if deadline is None:
            answers.append(_NO_DEADLINE if field in value else _NO_FIELD)
        else:
            answers.append((deadline - start + scale - 1) // scale)
    return answers


def _pop(client: Client, key: bytes, value: Hash, fields: Words) -> list[bytes | None]:
    values = {field: value.get(field) for field in fields}
    delete_fields(client, key, value, fields)
    return [values.pop(field, None) for field in fields]
