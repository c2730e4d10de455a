"""HyperLogLogs, whose bytes any client can write with SET."""

import random

from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.store.hyperloglog import HyperLogLog, union

QUICK_CASES = 1000
ELEMENTS = [b"%d" % number for number in range(20)]


def check(data):
    """Adding only raises registers, and the dense form holds the same ones."""
    try:
        sketch = HyperLogLog(data, sparse_limit=150)
        sketch.runs()
        sketch.add(ELEMENTS)
        after = sketch.registers()
    except CommandError:
        return False
    assert union([HyperLogLog(data), sketch]) == after
    sketch.make_dense()
    sketch.forget_count()
    sketch.count()
    assert sketch.registers() == after
    return True


def samples(seed, count):
    rng = random.Random(seed)
    for _ in range(count):
        sketch = HyperLogLog(sparse_limit=150)
        sketch.add(rng.randbytes(rng.randrange(20)) for _ in range(rng.randrange(60)))
        yield bytes(sketch)
