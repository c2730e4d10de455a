"""What the matrix does to a cluster. Each change returns once it is over."""

from slotkeeper_operator.cli.local import failover
from tests.local.support import pids
from tests.replication.support import open_slot
from tests.support.waiting import wait_until
from tests.support.wire import Wire

UNPLANNED = ("kill", "kill for good")


def changes_of(mode):
    """In order. A drained shard stays for a while, which the changes after the scale in fill."""
    sharded = mode == "cluster"
    changes = {
        "open slot": leave_slot_open if sharded else None,
        "scale out": add_shard if sharded else lambda cluster: cluster.scale(replicas=2),
        "scale in": lambda cluster: cluster.scale(shards=3) if sharded else cluster.scale(replicas=1),
        "roll": roll,
        "handover": hand_over,
        "end of scale in": await_removal if sharded else None,
        "kill": kill,
        "kill for good": kill_for_good if mode != "replication" else None,
    }
    return {name: change for name, change in changes.items() if change}


def leave_slot_open(cluster):
    """Its keys are then reached through ASK, which a quick move seldom brings."""
    cluster.stop_reconciler()
    ports = [cluster.address(cluster.primary(shard)).port for shard in (0, 1)]
    with Wire(ports[0]) as source, Wire(ports[1]) as target:
        slot = source("CLUSTER", "KEYSLOT", max(source("KEYS", "*")))
        open_slot(slot, source, target)
        keys = source("CLUSTER", "GETKEYSINSLOT", slot, 100)
        source("MIGRATE", "127.0.0.1", ports[1], "", 0, 60_000, "KEYS", *keys)


def add_shard(cluster):
    cluster.start_reconciler()
    cluster.scale(shards=4)
    assert cluster.node(cluster.primary(3)).dbsize() > 0


def await_removal(cluster):
    wait_until(lambda: len(cluster.addresses) == 6, "the drained shard to go", timeout=120)


def roll(cluster):
    before = pids(cluster)
    cluster.apply(config={"tcp-backlog": 200})
    after = pids(cluster)
    rolled = [row.name for shard in cluster.status().shards[: cluster.spec.shards] for row in shard.members]
    assert all(after[name] != before[name] for name in rolled)


def hand_over(cluster):
    old = cluster.primary()
    failover(cluster.folder.path, 0)
    cluster.wait_until_ready()
    assert cluster.primary() != old


def kill(cluster):
    cluster.kill(old := cluster.primary())
    cluster.revive(old)
    cluster.wait_until_ready()


def kill_for_good(cluster):
    """So it looks to a client when the pod comes back at another address."""
    cluster.kill(old := cluster.primary())
    wait_until(lambda: cluster.primary() != old, "a successor")
