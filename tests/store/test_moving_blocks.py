"""Compaction empties the slabs of every kind of value, and leaves no pointer behind."""

import random

import pytest

from slotkeeper_node.store import slabs
from slotkeeper_node.store.compaction import Compaction
from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.set import Set
from slotkeeper_node.store.sorted_set import SortedSet
from slotkeeper_node.store.store import Store
from slotkeeper_node.store.stream import Stream

COUNT = 30_000
FILL = b"v" * 60
NEVER = 2**60


def stream_of(name):
    stream = Stream()
    stream.append(1, (b"field", name + FILL))
    return stream


# How to make a key's value, and how to read it.
SMALL = {
    "string": (lambda name: name + FILL, bytes),
    "hash": (lambda name: Hash([name, FILL]), Hash.flat),
    "unpacked-hash": (lambda name: Hash([name, FILL * 2]), Hash.flat),
    "list": (lambda name: List([name, FILL]), List.items),
    "set": (lambda name: Set([name, FILL]), Set.members),
    "sorted-set": (lambda name: SortedSet([(name, 1), (FILL, 2)]), SortedSet.items),
    "stream": (stream_of, lambda stream: stream.range(0, 2, 1)),
}


def compact(store, between_steps=lambda: None):
    compaction = Compaction(store.databases)
    assert slabs.begin_draining()
    while compaction.step():
        between_steps()
    slabs.end_draining()


@pytest.mark.parametrize("by_slot", [False, True])
@pytest.mark.parametrize("kind", SMALL)
def test_keys_and_their_values_move(kind, by_slot):
    store, (make, read) = Store(2, by_slot=by_slot), SMALL[kind]
    db, names = store.databases[0], [b"%d" % number for number in range(COUNT)]
    for number, name in enumerate(names):
        db.set(name, make(name), NEVER + number)
    for name in set(names) - set(names[::10]):
        db.delete(name)
    compact(store)
    assert slabs.drained_bytes() > COUNT * len(FILL)
    for name in names[::10]:
        assert db.soonest_to_expire()[1] == name
        assert read(db.get(name)) == read(make(name))
        db.delete(name)


def test_a_large_sorted_set_moves_while_it_changes():
    store, chance = Store(1, by_slot=False), random.Random(1)
    db, model = store.databases[0], {b"%d" % number + FILL: number % 100 for number in range(COUNT)}
    db.set(b"key", SortedSet(model.items()))

    def remove(count):
        db.get(b"key").remove(gone := chance.sample(list(model), count))
        for member in gone:
            del model[member]

    remove(COUNT * 8 // 10)
    compact(store, lambda: remove(50))
    assert slabs.drained_bytes() > COUNT * len(FILL)
    assert db.get(b"key").items() == sorted(model.items(), key=lambda item: item[::-1])


@pytest.mark.parametrize("hashes", [1, COUNT // 3])
def test_fields_that_have_moved_still_expire_in_order(hashes):
    store, chance = Store(1, by_slot=False), random.Random(1)
    db, model = store.databases[0], {}
    for number in chance.sample(range(COUNT), COUNT):
        key, field = b"%d" % (number % hashes) + FILL, b"%d" % number
        value = db.get_or_create(key, Hash)
        value.set(field, b"" if number % 2 else FILL * 2)
        value.set_deadline(field, number + 1)
        value.set(field, FILL)
        db.review_fields(key, value)
        model[number] = key, field
    del value
    for number in [each for each in model if each % 10]:
        key, field = model.pop(number)
        db.expire_fields(key, db.get(key), [field])
    compact(store)
    assert slabs.drained_bytes() > COUNT * len(FILL)
    expired = []
    store.access.on_fields_expired = lambda _, key, fields: expired.extend((key, each) for each in fields)
    for number in sorted(model):
        store.access.now = number + 2
        assert db.expire_due_fields(100) == 1
    assert expired == [model[number] for number in sorted(model)]
    assert (len(db), db.perishable_count) == (0, 0)


def test_a_value_that_is_held_elsewhere_stays_where_it_is():
    store = Store(1, by_slot=False)
    db = store.databases[0]
    held = {b"%d" % number: Hash([b"field", FILL]) for number in range(COUNT)}
    held = dict(list(held.items())[::10])
    for name, value in held.items():
        db.set(name, value)
    compact(store)
    assert all(db.get(name) is value for name, value in held.items())
