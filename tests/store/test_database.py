import random
from collections import Counter

import pytest
from redis.crc import key_slot as reference_slot

from slotkeeper_node.store.list import List
from slotkeeper_node.store.memory import used_memory
from slotkeeper_node.store.slots import key_slot
from slotkeeper_node.store.store import Store


@pytest.fixture(params=[False, True], ids=["one-table", "by-slot"])
def store(request):
    return Store(1, by_slot=request.param)


def scan_all(db, between_steps=lambda: None):
    found, cursor = [], None
    while cursor != 0:
        cursor, keys = db.scan(cursor or 0, 7)
        found += keys
        between_steps()
    return found


def test_slots_agree_with_the_client_library():
    rng = random.Random(0)
    for _ in range(5000):
        key = bytes(rng.choices(b"{}ab\x00\xff", k=rng.randrange(24)))
        assert key_slot(key) == reference_slot(key), key


def test_random_work_matches_a_dict_and_returns_all_memory(store):
    [db], model, rng, baseline = store.databases, {}, random.Random(1), used_memory()
    for step in range(40_000):
        key = b"{%d}%d" % (rng.randrange(3), rng.randrange(700))
        if rng.random() < (0.25 if step // 5000 % 2 else 0.85):
            value = rng.randbytes(rng.choice([0, 5, 60, 900]))
            deadline = rng.choice([None, store.access.now + rng.randrange(1, 10**6)])
            db.set(key, value, deadline)
            model[key] = (value, deadline)
        else:
            assert db.delete(key) == (model.pop(key, None) is not None)
    assert {key: (db.get(key), db.deadline(key)) for key in scan_all(db)} == model
    assert len(db) == len(scan_all(db)) == len(model)
    store.clear(db)
    while store.collect():
        pass
    assert used_memory() <= baseline


@pytest.mark.parametrize("growing", [True, False])
def test_a_scan_misses_no_key_while_the_table_changes_size(store, growing):
    [db] = store.databases
    lasting = {b"{tag}lasting%d" % number for number in range(300)}
    passing = [b"{tag}passing%d" % number for number in range(20_000)]
    for key in lasting | (set() if growing else set(passing)):
        db.set(key, b"")

    def churn():
        for _ in range(min(len(passing), 150)):
            db.set(passing.pop(), b"") if growing else db.delete(passing.pop())

    assert lasting <= set(scan_all(db, churn))


def test_keys_expire_in_the_order_of_their_deadlines(store):
    [db], expired, start = store.databases, [], store.access.now
    store.access.on_expired = lambda _, key: expired.append(int(key))
    for delay in random.Random(2).sample(range(1000), 1000):
        db.set(b"%d" % delay, b"", start + delay)
        db.write_range(b"%d" % delay, 600, b"moves the entry")
    store.access.now = start + 500
    assert db.expire_due(10_000) == 500
    assert expired == list(range(500))


def test_a_replica_hides_an_expired_key_and_keeps_it(store):
    [db] = store.databases
    store.access.following = True
    db.set(b"k", b"v", store.access.now - 1)
    assert (db.get(b"k"), scan_all(db), len(db)) == (None, [], 1)
    store.access.replaying = True
    assert db.get(b"k") == b"v"


def test_random_keys_are_drawn_evenly_from_unequal_slots(store):
    [db] = store.databases
    for key in [b"alone", *(b"{crowd}%d" % number for number in range(19))]:
        db.set(key, b"")
    draws = Counter(db.random_key() for _ in range(40_000))
    assert len(draws) == 20
    assert all(600 < count < 3000 for count in draws.values())


def test_a_slot_lists_only_its_own_keys():
    [db] = Store(1, by_slot=True).databases
    ours = {b"{a}%d" % number for number in range(50)}
    for key in [*ours, b"b"]:
        db.set(key, b"")
    slot = key_slot(b"a")
    assert (db.count_in_slot(slot), set(db.keys_in_slot(slot, 100))) == (50, ours)
    assert len(set(db.keys_in_slot(slot, 10)) & ours) == 10


@pytest.mark.parametrize(("seconds", "left"), [(60, 0), (-1, 100)])
def test_a_slice_frees_as_many_discarded_values_as_its_time_allows(store, seconds, left):
    for _ in range(101):
        store.databases[0].set(b"k", List([b"x"] * 2000))
    assert store.collect(seconds) == bool(left)
    assert store.garbage_count == left
