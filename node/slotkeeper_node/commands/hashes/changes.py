"""Changes to a hash's fields that several commands make.

Replicas and the log get only HSET, HDEL, HPEXPIREAT and HPERSIST, which every server that has field deadlines
knows. The others can follow for as long as no deadline is given.
"""

from collections.abc import Iterable, Sequence

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.persistence.elements import fields_by_deadline
from slotkeeper_node.store.hash import Hash

# Cython refuses a plain `int` in a function that has a C declaration.
Milliseconds = int


def has_passed(client: Client, deadline: Milliseconds) -> bool:
    """Whether it deletes its fields at once. A replica leaves that to its primary."""
    access = client.db.access
    return deadline <= access.now and not (access.replaying or access.following)


def give_deadline(
    client: Client, key: bytes, value: Hash, fields: Sequence[bytes], deadline: Milliseconds
) -> None:
    """The fields must be there."""
    for field in fields:
        value.set_deadline(field, deadline)
    client.db.review_fields(key, value)
    _propagate_deadline(client, key, deadline, fields)
    client.changed(key, "hexpire", len(fields))


def take_deadlines(client: Client, key: bytes, value: Hash, fields: Sequence[bytes]) -> list[bool]:
    """Says of each field whether it had one."""
    had = [value.set_deadline(field, None) for field in fields]
    if True in had:
        client.db.review_fields(key, value)
        client.propagate(b"HPERSIST", key, b"FIELDS", len(fields), *fields)
        client.changed(key, "hpersist", had.count(True))
    return had


def delete_fields(client: Client, key: bytes, value: Hash, fields: Sequence[bytes]) -> int:
    removed = value.remove(fields)
    if removed:
        client.db.review_fields(key, value)
        client.propagate(b"HDEL", key, *fields)
        client.shrank(key, value, "hdel", removed)
    return removed


def propagate_deadlines(client: Client, key: bytes, value: Hash, fields: Iterable[bytes]) -> None:
    """Those that these fields have, after a record that has none."""
    if value.soonest is not None:
        for deadline, group in fields_by_deadline(value, fields).items():
            _propagate_deadline(client, key, deadline, group)


def _propagate_deadline(client: Client, key: bytes, deadline: Milliseconds, fields: Sequence[bytes]) -> None:
    client.db.access.gave_field_deadline = True
    client.propagate(b"HPEXPIREAT", key, deadline, b"FIELDS", len(fields), *fields)
