import gc
import random
import tracemalloc

import pytest

from slotkeeper_node.store.memory import used_memory
from slotkeeper_node.store.stream import LAST_ID, Stream, format_id
from slotkeeper_node.store.stream_groups import Group


def filled(count):
    stream = Stream()
    for number in range(count):
        stream.append_at(1_800_000_000_000 + number // 10, (b"sensor", b"%d" % number))
    return stream


def with_pending(count):
    stream = filled(count)
    group = stream.groups[b"g"] = Group(0, None)
    consumers = [group.add_consumer(b"%d" % number, 0) for number in range(20)]
    for index in range(stream.block_count):
        for entry_id, _ in stream.block(index):
            group.deliver(entry_id, consumers[index % 20], 1_800_000_000_000, 1)
    return stream


@pytest.mark.parametrize("seed", range(3))
def test_it_behaves_like_a_sorted_dict(seed):
    rng, stream, model = random.Random(seed), Stream(), {}
    for _ in range(4000):
        low, high = (rng.randrange(stream.last_id + 2) for _ in range(2))
        match rng.choices(["add", "delete", "trim", "range"], [30, 8, 0.2, 3])[0]:
            case "add":
                fields = [rng.choice([b"a", b"b"]), rng.randbytes(rng.choice([0, 5, 200]))] * rng.choice(
                    [1, 1, 3]
                )
                entry_id = stream.last_id + rng.choice([1, 2, 2**64])
                stream.append(entry_id, fields)
                model[entry_id] = fields
            case "delete":
                victim = rng.choice([low, *model])
                assert stream.delete(victim) == (model.pop(victim, None) is not None)
            case "trim":
                before, model = len(model), {each: model[each] for each in model if each >= low}
                assert stream.trim(0, low, False, 0) == before - len(model)
            case "range":
                count, reverse = rng.choice([0, 1, 150]), rng.random() < 0.5
                ids = sorted((each for each in model if low <= each <= high), reverse=reverse)[
                    : count or None
                ]
                assert stream.range(low, high, count, reverse) == [
                    (format_id(each), model[each]) for each in ids
                ]
        assert (len(stream), stream.first_id) == (len(model), next(iter(model), 0))
        assert stream.top_id == next(reversed(model), 0)


@pytest.mark.parametrize(
    ("entry_id", "fields"), [(0, [b"f", b"v"]), (LAST_ID + 1, [b"f", b"v"]), (1, [b"f"])]
)
def test_a_bad_entry_is_refused(entry_id, fields):
    stream = Stream()
    with pytest.raises(ValueError, match=r"IDs must rise|needs fields"):
        stream.append(entry_id, fields)
    assert len(stream) == 0


@pytest.mark.parametrize("build", [filled, with_pending])
def test_counted_memory_is_near_the_real_and_is_given_back(build):
    gc.collect()
    before = used_memory()
    tracemalloc.start()
    stream = build(20_000)
    real, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert stream.memory_usage() == pytest.approx(used_memory() - before, rel=0.25)
    # Entries lie in slabs, which tracemalloc does not see. A test of the server compares them with its size.
    if build is with_pending:
        assert used_memory() - before == pytest.approx(real, rel=0.25)
    twin = stream.copy()
    del stream, twin
    assert used_memory() == before


@pytest.mark.parametrize("seed", range(3))
def test_pending_entries_stay_in_order_whatever_is_claimed_and_acknowledged(seed):
    rng, group, owners = random.Random(seed), Group(0, None), {}
    consumers = [group.add_consumer(b"%d" % number, 0) for number in range(3)]
    for step in range(12_000):
        entry_id = rng.randrange(40) << 64 | rng.randrange(40)
        if rng.random() < (0.8 if step % 6000 < 3000 else 0.1):
            owners[entry_id] = (consumer := rng.choice(consumers)).name
            group.deliver(entry_id, consumer, step, 1)
        else:
            assert group.acknowledge(entry_id) == (owners.pop(entry_id, None) is not None)
        assert getattr(group.pending.get(entry_id), "consumer", None) == owners.get(entry_id)
        if step % 200 == 0:
            later = [each.entry_id for each in group.pending.starting_at(entry_id)]
            assert later == sorted(each for each in owners if each >= entry_id)
            for consumer in consumers:
                own = sorted(each for each, name in owners.items() if name == consumer.name)
                assert ([each.entry_id for each in consumer.pending], len(consumer.pending)) == (
                    own,
                    len(own),
                )


def test_a_large_stream_is_freed_in_slices():
    gc.collect()
    before = used_memory()
    stream = with_pending(5000)
    slices = 1
    while not stream.dismantle(100):
        slices += 1
    assert slices >= 50
    assert used_memory() == before
