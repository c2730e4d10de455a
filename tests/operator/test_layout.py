from hypothesis import given, settings
from hypothesis import strategies as st

from slotkeeper_operator.plan.layout import transfers
from slotkeeper_operator.slots import ALL_SLOTS, SLOT_COUNT, Slots

slot_sets = st.sets(st.one_of(st.integers(0, 20), st.integers(SLOT_COUNT - 5, SLOT_COUNT - 1)))
cuts = st.lists(st.integers(0, SLOT_COUNT), max_size=8)
unhurried = settings(deadline=None, database=None, derandomize=True)


def cut_up(points):
    bounds = [0, *sorted(points), SLOT_COUNT]
    return {
        str(n): ALL_SLOTS.lowest(bounds[n + 1]) - ALL_SLOTS.lowest(bounds[n]) for n in range(len(points) + 1)
    }


@unhurried
@given(slot_sets, slot_sets, st.integers(0, 30))
def test_slots_behave_as_a_set(one, other, count):
    a, b = Slots.of(one), Slots.of(other)
    assert (list(a), len(a)) == (sorted(one), len(one))
    assert (set(a | b), set(a & b), set(a - b)) == (one | other, one & other, one - other)
    assert list(a.lowest(count)) == sorted(one)[:count]
    assert Slots.parse(str(a).split(",")) == a


@unhurried
@given(cuts, st.integers(1, 12), st.integers(100, 3000))
def test_asking_again_after_every_step_moves_the_fewest_slots_once_each(points, shards, step_size):
    owned, keepers = cut_up(points), [str(n) for n in range(shards)]
    even, odd = divmod(SLOT_COUNT, shards)
    sizes = sorted((len(owned.get(name, ())) for name in keepers), reverse=True)
    fewest = SLOT_COUNT - sum(min(size, even + (rank < odd)) for rank, size in enumerate(sizes))

    moved = Slots()
    while transfer := next(transfers(owned, keepers), None):
        slots = transfer.slots.lowest(step_size)
        assert not slots & moved
        moved |= slots
        owned[transfer.source] -= slots
        owned[transfer.target] = owned.get(transfer.target, Slots()) | slots

    assert len(moved) == fewest
    assert {len(owned[name]) - even for name in keepers} <= {0, 1}
    assert Slots.union(owned[name] for name in keepers) == ALL_SLOTS
