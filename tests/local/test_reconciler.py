"""Passes made one at a time, in this process, where a test has to stand between the loop and its parts."""

import asyncio

from slotkeeper_operator import reconciler
from slotkeeper_operator.reconciler import Reconciler
from slotkeeper_operator.runtime import RuntimeProblem
from slotkeeper_operator.runtime.local.runtime import LocalRuntime
from slotkeeper_operator.steps import MoveSlots
from tests.local.support import cluster_of, condition, fill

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
