"""Each structure against a plain Python model, on both sides of the limits at which it changes form."""

import gc
import math
import random
from bisect import bisect_left, bisect_right
from collections import Counter

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.memory import used_memory
from slotkeeper_node.store.set import Set
from slotkeeper_node.store.sorted_set import SortedSet

MACHINE = settings(
    max_examples=40, stateful_step_count=40, deadline=None, suppress_health_check=list(HealthCheck)
)

integers = st.one_of(st.integers(-120, 120), st.sampled_from([-(2**63), 2**63 - 1])).map(b"%d".__mod__)
odd_words = st.sampled_from([b"", b"\x00", b"\xff", b"-", b"-0", b"01", b"%d" % 2**63, b"m" * 64])
long_words = st.sampled_from([65, 254, 255, 256, 5000, 9000]).map(b"x".__mul__)
words = st.one_of(integers, integers, integers, odd_words, long_words)
runs = st.one_of(
    st.lists(words, max_size=5),
    st.builds(lambda first, count: numbers(count, first), st.integers(-120, 120), st.integers(0, 300)),
)
positions = st.integers(0, 700)
scores = st.one_of(st.integers(-3, 3).map(float), st.floats(allow_nan=False))


def numbers(count, first=0):
    return [b"%d" % number for number in range(first, first + count)]


def scan_all(value, count):
    cursor, found = value.scan(0, count)
    while cursor:
        cursor, more = value.scan(cursor, count)
        found += more
    return found


class ListMachine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.value, self.model = List(), []

    @rule(items=runs)
    def push_left(self, items):
        self.model[:0] = reversed(items)
        assert self.value.push_left(items) == len(self.model)

    @rule(items=runs)
    def push_right(self, items):
        self.model += items
        assert self.value.push_right(items) == len(self.model)

    @rule(count=st.integers(1, 200), left=st.booleans())
    def pop(self, count, left):
        for _ in range(min(count, len(self.model))):
            popped = self.value.pop_left() if left else self.value.pop_right()
            assert popped == self.model.pop(0 if left else -1)

    @rule(position=positions, items=runs)
    def insert(self, position, items):
        position %= len(self.model) + 1
        for item in items:
            self.value.insert(position, item)
            self.model.insert(position, item)

    @precondition(lambda self: self.model)
    @rule(position=positions, item=words)
    def replace(self, position, item):
        position %= len(self.model)
        assert self.value[position] == self.model[position]
        self.value[position] = self.model[position] = item

    @rule(start=positions, stop=positions)
    def cut(self, start, stop):
        assert self.value.items(start, stop) == self.model[start:stop]
        self.value.delete(start, stop)
        del self.model[start:stop]

    @rule(item=words, most=st.integers(0, 5), within=positions, from_right=st.booleans())
    def find_and_remove(self, item, most, within, from_right):
        order = range(len(self.model))[:: -1 if from_right else 1]
        near = [index for index in order[:within] if self.model[index] == item]
        assert self.value.find(item, most, within, from_right) == near[:most]
        doomed = [index for index in order if self.model[index] == item][:most]
        assert self.value.remove(item, most, from_right) == len(doomed)
        self.model = [kept for index, kept in enumerate(self.model) if index not in doomed]

    @rule()
    def copy(self):
        self.value = self.value.copy()

    @invariant()
    def agrees(self):
        assert len(self.value) == len(self.model)
        assert self.value.items() == self.model


class MemberMachine(RuleBasedStateMachine):
    """The model maps each member to its value."""

    def __init__(self):
        super().__init__()
        self.value, self.model = self.kind(), {}

    @rule(members=runs)
    def remove(self, members):
        present = self.model.keys() & members
        assert self.value.remove(members) == len(present)
        for member in present:
            del self.model[member]

    @rule(member=words, count=st.integers(1, 50))
    def look(self, member, count):
        assert (member in self.value) == (member in self.model)
        assert sorted(scan_all(self.value, count)) == sorted(self.model)
        if self.model:
            assert self.value.random_member() in self.model

    @rule()
    def copy(self):
        encoding = self.value.encoding
        self.value = self.value.copy()
        assert self.value.encoding == encoding

    @invariant()
    def has_the_members(self):
        assert len(self.value) == len(self.model)
        assert sorted(self.value.members()) == sorted(self.model)


class HashMachine(MemberMachine):
    kind = Hash

    @rule(fields=runs, value=words)
    def update(self, fields, value):
        added = self.value.update(word for field in fields for word in (field, value))
        assert added == len(set(fields) - self.model.keys())
        self.model.update(dict.fromkeys(fields, value))

    @rule(field=words, value=words)
    def set(self, field, value):
        assert self.value.get(field) == self.model.get(field)
        assert self.value.value_length(field) == len(self.model.get(field, b""))
        assert self.value.set(field, value) == (field not in self.model)
        self.model[field] = value

    @invariant()
    def agrees(self):
        flat = self.value.flat()
        assert dict(zip(flat[::2], flat[1::2], strict=True)) == self.model
        if self.value.packed:
            assert flat[::2] == list(self.model)


class SetMachine(MemberMachine):
    kind = Set

    @rule(members=runs)
    def add(self, members):
        assert self.value.add(members) == len(set(members) - self.model.keys())
        self.model.update(dict.fromkeys(members))

    @invariant()
    def integers_are_sorted(self):
        if self.value.encoding == "intset":
            assert self.value.members() == sorted(self.model, key=int)


class SortedSetMachine(MemberMachine):
    kind = SortedSet

    def ranked(self):
        return sorted(self.model.items(), key=lambda item: (item[1], item[0]))

    @rule(members=runs, score=scores, spread=st.integers(1, 100))
    def set(self, members, score, spread):
        for index, member in enumerate(members):
            assert self.value.set(member, score + index % spread) == self.model.get(member)
            self.model[member] = score + index % spread

    @rule(score=scores)
    def count_below(self, score):
        ordered = sorted(self.model.values())
        assert self.value.count_below_score(score, False) == bisect_left(ordered, score)
        assert self.value.count_below_score(score, True) == bisect_right(ordered, score)

    @rule(start=positions, count=st.integers(0, 100))
    def cut(self, start, count):
        doomed = self.ranked()[start : start + count]
        assert self.value.items(start, start + count) == doomed
        self.value.delete(start, start + count)
        for member, _ in doomed:
            del self.model[member]

    @invariant()
    def agrees(self):
        ranked = self.ranked()
        assert self.value.items() == ranked
        assert [self.value.rank(member) for member, _ in ranked] == list(range(len(ranked)))
        assert {member: self.value.score(member) for member in self.model} == self.model


@pytest.mark.parametrize("machine", [ListMachine, HashMachine, SetMachine, SortedSetMachine])
def test_agrees_with_its_model(machine):
    run_state_machine_as_test(machine, settings=MACHINE)


def filled(kind, count):
    members = numbers(count)
    if kind is Hash:
        return Hash(word for member in members for word in (member, member))
    return SortedSet((member, int(member)) for member in members) if kind is SortedSet else kind(members)


@pytest.mark.parametrize("count", [10, 200])
def test_sorted_set_counts_members_below_a_name(count):
    members = sorted([*numbers(count), b"", b"\xff"])
    value = SortedSet((member, 0) for member in members)
    for probe in [*members, b"5\x00", b"\xff\xff"]:
        assert value.count_below_member(probe, False) == bisect_left(members, probe)
        assert value.count_below_member(probe, True) == bisect_right(members, probe)


@pytest.mark.parametrize("direction", [1, -1])
def test_sorted_set_stays_shallow_when_scores_arrive_in_order(direction):
    # A tree that did not balance itself would be 200,000 calls deep.
    value = SortedSet((member, direction * int(member)) for member in numbers(200_000))
    value.delete(50_000, 150_000)
    assert value.rank(b"199999") == (99_999 if direction == 1 else 0)


@pytest.mark.parametrize(
    ("kind", "largest", "small", "large"),
    [
        (Hash, 512, "listpack", "hashtable"),
        (Set, 512, "intset", "hashtable"),
        (SortedSet, 128, "listpack", "skiplist"),
    ],
)
def test_encoding_changes_at_the_limit(kind, largest, small, large):
    assert filled(kind, largest).encoding == small
    assert filled(kind, largest + 1).encoding == large


@pytest.mark.parametrize("kind", [List, Hash, Set, SortedSet])
@pytest.mark.parametrize("count", [10, 5000])
def test_memory_is_counted_and_given_back(kind, count):
    gc.collect()
    before = used_memory()
    value = filled(kind, count)
    assert used_memory() - before == pytest.approx(value.memory_usage(), rel=0.05)
    del value
    assert used_memory() == before


@pytest.mark.parametrize("kind", [List, Hash, Set, SortedSet])
def test_a_large_value_is_freed_a_slice_at_a_time(kind):
    value = filled(kind, 2500)
    assert [(value.dismantle(1000), len(value)) for _ in range(3)] == [(False, 1500), (False, 500), (True, 0)]
    assert value.memory_usage() < 100


def test_a_thinned_list_gives_its_memory_back():
    value = List(([b"keep"] + [b"drop"] * 99) * 1000)
    value.remove(b"drop", len(value))
    assert value.memory_usage() < 1.5 * List([b"keep"] * 1000).memory_usage()


@pytest.mark.parametrize("kind", [Hash, Set, SortedSet])
def test_a_scan_misses_nothing_while_the_table_changes_size(kind):
    value, cursor, seen = filled(kind, 20_000), 0, set()
    leaving = numbers(19_000, first=1000)
    random.Random(0).shuffle(leaving)
    while True:
        cursor, members = value.scan(cursor, 20)
        seen.update(members)
        value.remove(leaving[-200:])
        del leaving[-200:]
        if cursor == 0:
            break
    assert seen >= set(numbers(1000))


@pytest.mark.parametrize("count", [10, 600])
def test_every_member_can_be_picked(count):
    value = filled(Set, count)
    picks = Counter(value.random_member() for _ in range(200 * count))
    assert len(picks) == count
    assert max(picks.values()) < 400


@pytest.mark.parametrize(
    ("misuse", "error"),
    [
        (lambda: List().pop_left(), IndexError),
        (lambda: List().pop_right(), IndexError),
        (lambda: List([b"a"])[1], IndexError),
        (lambda: List([b"a"])[-1], IndexError),
        (lambda: List([b"a"]).insert(2, b"b"), IndexError),
        (lambda: List([None]), TypeError),
        (lambda: List(["text"]), TypeError),
        (lambda: Set().random_member(), IndexError),
        (lambda: Set([1]), TypeError),
        (lambda: Hash([b"field"]), ValueError),
        (lambda: Hash([None, b"value"]), TypeError),
        (lambda: Hash().get(None), TypeError),
        (lambda: SortedSet([(b"member", math.nan)]), ValueError),
    ],
)
def test_misuse_raises(misuse, error):
    with pytest.raises(error):
        misuse()
