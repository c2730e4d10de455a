"""One seed: form a cluster, batter it while clients write and slots move, heal it, and check the outcome."""

from slotkeeper_node.cluster.slots import SLOT_COUNT
from tests.simulation.cluster.cluster import SimulatedCluster, even_layout
from tests.simulation.cluster.faults import Faults
from tests.simulation.cluster.workload import Clients, Mover

FAULTY_TIME = 3000
CHECK_PERIOD = 100
# Shards and replicas of each. Small ones are cheap, and have the thinnest majorities.
SHAPES = [(3, 1)] * 5 + [(3, 2), (3, 2), (4, 1), (5, 1), (2, 1), (1, 2)]


def simulate(seed, *, sync=False, check_writes=None):
    """Returns the cluster and its clients. Writes are checked if `sync` promises them, or on request."""
    cluster = SimulatedCluster(seed, sync=sync, validity_factor=0, allow_replica_migration=False)
    cluster.stamp_log()
    world, random = cluster.world, cluster.world.random
    cluster_options = {"require_full_coverage": random.random() < 0.5, "fast_failover": random.random() < 0.8}
    shards = cluster.form(*_draw_shape(random))
    for node in cluster.nodes:
        node.set_options(**cluster_options)
    moves = _draw_moves(random, shards)
    clients = Clients(cluster, [*{0, 8000, SLOT_COUNT - 2}.union(slot for slot, *_ in moves)])
    mover, faults = Mover(cluster, moves), Faults(cluster)
    clients.run(period=30)
    world.after(random.randrange(FAULTY_TIME // 2), mover.run, random.choice((10, 60, 150)))
    for _ in range(random.randint(2, 12)):
        world.after(random.randrange(FAULTY_TIME), faults.strike)
    _keep_checking(cluster)
    world.run(FAULTY_TIME)

    faults.heal()
    clients.active = False
    settled = world.run_until(lambda: _is_settled(cluster, mover), 30_000, step=CHECK_PERIOD)
    assert settled is not None, f"no convergence: {cluster.disagreement() or 'a slot is still moving'}"
    if sync if check_writes is None else check_writes:
        clients.check()
    _check_that_writes_succeed(cluster, clients)
    return cluster, clients


def _draw_shape(random):
    shards, replicas = random.choice(SHAPES)
    layout = even_layout(shards)
    if shards <= 3 and replicas == 1 and random.random() < 0.4:
        # A further shard, which becomes a voter by its first slot or ceases to be one by giving up its last.
        layout.append([(SLOT_COUNT - 1, SLOT_COUNT - 1)] * random.randint(0, 1))
        if layout[-1]:
            layout[-2] = [(layout[-2][0][0], SLOT_COUNT - 2)]
    return layout, replicas


def _draw_moves(random, shards):
    primaries = [shard[0].view.myself for shard in shards]
    moves = []
    for source in random.sample(primaries, len(primaries)):
        targets = [primary for primary in primaries if primary is not source]
        if source.slots and targets and random.random() < 0.7:
            target = min(random.sample(targets, len(targets)), key=lambda primary: bool(primary.slots))
            moves.append((source.slots.bit_length() - 1, source.shard, target.shard))
    return moves


def _keep_checking(cluster):
    cluster.invariants.check_slots(cluster.nodes)
    cluster.world.after(CHECK_PERIOD, _keep_checking, cluster)


def _is_settled(cluster, mover):
    busy = any(node.core.manual.deadline or node.core.departure.under_way for node in cluster.nodes)
    return not busy and mover.done and not cluster.disagreement()


def _check_that_writes_succeed(cluster, clients):
    for slot in (0, SLOT_COUNT - 1):
        before = len(clients.replies)

        def is_acknowledged(slot=slot, before=before):
            if any(answered == slot for answered, _ in clients.replies[before:]):
                return True
            clients.append(cluster.nodes[0], slot)
            return False

        cluster.wait(is_acknowledged, f"a write to slot {slot}", step=20)
