"""Passes made one at a time, in this process, where a test has to stand between the loop and its parts."""

import asyncio

import pytest

from slotkeeper_operator import reconciler
from slotkeeper_operator.observe.replies import cluster_fields
from slotkeeper_operator.reconciler import Reconciler
from slotkeeper_operator.runtime import RuntimeProblem
from slotkeeper_operator.runtime.local.runtime import LocalRuntime
from slotkeeper_operator.steps import MoveSlots
from slotkeeper_operator.wire import Wire
from tests.local.support import QUICK_FAILOVER, HalfMovedSlot, cluster_of, condition, fill, missing

PATIENCE = 200


class Recording(LocalRuntime):
    def __init__(self, folder):
        super().__init__(folder)
        self.reasons = []

    async def record(self, event):
        self.reasons.append(event.reason)


class Refusing(Recording):
    async def apply(self, manifest, settings):
        raise RuntimeProblem("ObjectRefused", 'unknown field "nodeSelecter"')


def reconcile(runtime, until):
    async def run():
        task = asyncio.create_task(Reconciler(runtime, idle_interval=0.1).run())
        try:
            async with asyncio.timeout(PATIENCE):
                while not until():
                    await asyncio.wait([task], timeout=0.05)
        finally:
            task.cancel()

    asyncio.run(run())


def test_a_misspelt_pod_template_is_named_and_repairs_go_on():
    with cluster_of(1, mode="replication") as cluster:
        cluster.stop_reconciler()
        primary, replica = cluster.primary(), cluster.node(cluster.replicas()[0])
        replica.replicaof("127.0.0.1", 0)
        runtime = Refusing(cluster.folder)
        reconcile(runtime, until=lambda: "Replicating" in runtime.reasons)
        assert replica.info("replication")["master_port"] == cluster.address(primary).port
        assert "nodeSelecter" in condition(cluster, "Degraded").message


def test_a_slow_rebalance_makes_one_event(monkeypatch):
    act, cuts = reconciler.act, []

    async def run_out_of_time_twice(context, step):
        """Leaves a slot open, as a step does when the slot has too many keys for one go."""
        if not isinstance(step, MoveSlots) or len(step.slots) == 1 or len(cuts) == 2:
            return await act(context, step)
        cuts.append(slot := next(iter(step.slots)))
        source, target = context.node(step.source), context.node(step.target)
        await context.wire.call(target.address, "CLUSTER", "SETSLOT", slot, "IMPORTING", source.id)
        await context.wire.call(source.address, "CLUSTER", "SETSLOT", slot, "MIGRATING", target.id)
        return 0

    monkeypatch.setattr(reconciler, "act", run_out_of_time_twice)
    with cluster_of(2, 0) as cluster:
        fill(cluster.client(), 100)
        cluster.stop_reconciler()
        cluster.scale(shards=1, wait=False)
        runtime = Recording(cluster.folder)
        reconcile(runtime, until=lambda: "Removing" in runtime.reasons)
        assert len(cuts) == 2
        assert (runtime.reasons.count("Rebalancing"), runtime.reasons.count("MovingSlots")) == (1, 0)
        assert cluster.node("test-0-0").dbsize() == 100


@pytest.mark.redis
@pytest.mark.not_on("valkey-9", reason="there the move waits for its first target")
def test_a_move_is_finished_when_its_target_fails_over_and_hides_the_keys(monkeypatch):
    pipeline = Wire.pipeline

    async def as_redis_8_4(wire, address, commands, **options):
        """It counts no keys in a slot that it neither owns nor imports."""
        replies = await pipeline(wire, address, commands, **options)
        if commands and commands[0][:2] == ("CLUSTER", "COUNTKEYSINSLOT"):
            node = cluster_fields(*await pipeline(wire, address, [("CLUSTER", "NODES"), ("CLUSTER", "INFO")]))
            shown = node["slots"] | node["importing"]
            return [count * (slot in shown) for (*_, slot), count in zip(commands, replies, strict=True)]
        return replies

    monkeypatch.setattr(Wire, "pipeline", as_redis_8_4)
    with cluster_of(3, engine="redis", config=QUICK_FAILOVER) as cluster:
        fill(cluster.client(), 100)
        move = HalfMovedSlot(cluster, "hidden")
        cluster.kill(move.target)
        assert cluster.primary(1) != move.target
        reconcile(Recording(cluster.folder), until=lambda: not move.is_leaving())
        cluster.revive(move.target)
        cluster.start_reconciler()
        cluster.wait_until_ready()
        assert missing(cluster.client(), 20, move.prefix) == []
