"""RESTORE payloads, in every encoding."""

from itertools import cycle, islice

from slotkeeper_node.persistence.digest import value_digest
from slotkeeper_node.persistence.errors import RdbError
from slotkeeper_node.persistence.payload import dump_value, restore_value
from slotkeeper_node.store.store import Store
from tests.persistence.encodings import OLD_ENCODINGS, PACKED, VERSION_11, VERSION_14, VERSION_80, sealed

QUICK_CASES = 6000
FOOTER_SIZE = 10


def version_of(body):
    return 80 if body.startswith(b"\x16") else 14


def restore(body):
    return restore_value(sealed(body, version_of(body)))


def bodies():
    """Each value as given, and as the node writes it."""
    given = [
        *OLD_ENCODINGS.values(),
        *VERSION_11.values(),
        *VERSION_14.values(),
        *VERSION_80.values(),
        *PACKED.values(),
    ]
    values = [restore(body) for body in given] + [b"-70000", b"text " * 80]
    return given + [dump_value(value)[:-FOOTER_SIZE] for value in values]


def check(data):
    """A value that is accepted can be dumped and restored again unchanged."""
    try:
        value = restore(data)
    except RdbError:
        return False
    database = Store(1, by_slot=False).databases[0]
    database.set(b"first", value)
    database.set(b"second", restore_value(dump_value(value)))
    assert value_digest(database, b"first") == value_digest(database, b"second")
    return True


def samples(_seed, count):
    return islice(cycle(bodies()), count)
