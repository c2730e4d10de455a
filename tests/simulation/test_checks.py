"""Harm that a check could excuse by mistake. Each test plants some, beside a mishap that did not cause it."""

import pytest

from slotkeeper_operator.act import migration
from slotkeeper_operator.slots import Slots
from tests.simulation.checks import failovers, losses, outcome, words
from tests.simulation.deployment.client import Client
from tests.simulation.deployment.pod import BUS_PORT, NODE_PORT
from tests.simulation.deployment.runtime import SimulatedRuntime
from tests.simulation.deployment.site import Site
from tests.simulation.host.network import SILENT, Obstacle
from tests.simulation.host.world import new_world
from tests.simulation.workload import Workload


class Stage:
    """Three shards, each with a slot that has been written to."""

    def __init__(self, world, **fields):
        self.world = world
        self.site = site = Site(world, {"shards": 3, "config": {"cluster-node-timeout": "1000"}} | fields)
        assert world.run_until(lambda: site.is_ready, 30)
        slots = [slot for row in site.status.shards for slot in Slots.parse(row.slots.split(",")).lowest(1)]
        self.workload = Workload(site, slots, pause=0.06, padding=0)
        assert world.run_until(lambda: all(map(self.strings_of, site.data_pods)), 10)
        world.run(2)

    def member(self, shard, *, leads=True):
        return next(pod for pod in self.site.data_pods if pod.shard == shard and pod.leads == leads)

    def strings_of(self, pod):
        return [key for key, value in self.site.witness.look_at(pod).items() if isinstance(value, bytes)]

    def call(self, pod, *commands):
        """The history hears nothing of it."""
        task = self.workload.process.loop.create_task(
            Client(self.site, 1).call_at(pod.ip, NODE_PORT, *commands)
        )
        assert self.world.run_until(task.done, 5)

    def rest(self):
        self.workload.stop()
        assert self.world.run_until(lambda: self.workload.stopped, 10)
        self.world.run(1)

    def judge(self):
        self.rest()
        assert self.world.run_until(lambda: outcome.is_settled(self.site, exactly=True), 120)
        losses.check(self.site, self.workload, outcome.final_contents(self.site))
        failovers.check(self.site)


@pytest.fixture
def world():
    with new_world(0) as world:
        yield world


async def delete_keys(wire, source, target, slots):
    for keys in await wire.pipeline(
        source.address, [("CLUSTER", "GETKEYSINSLOT", slot, 100) for slot in slots]
    ):
        await wire.pipeline(source.address, [("DEL", key) for key in keys])


@pytest.mark.parametrize("durability", ["async", "sync"])
def test_the_removal_of_a_shard_does_not_excuse_the_loss_of_its_keys(world, durability, monkeypatch):
    stage = Stage(world, durability=durability)
    stage.rest()
    monkeypatch.setattr(migration, "_send_by_slot", delete_keys)
    stage.site.change(shards=2)
    assert world.run_until(lambda: stage.site.is_ready, 120)
    with pytest.raises(AssertionError, match="is lost"):
        stage.judge()


VOTERS, REPLICAS = [(1, True), (2, True)], [(1, False), (2, False)]
# The effect, its seconds, the port, and the (shard, whether it leads) of those on the primary's far side.
HARMLESS = {
    "a short delay": (0.02, 0.01, BUS_PORT, VOTERS),
    "a long, slight delay": (0.02, 3, BUS_PORT, VOTERS),
    "a short silence": (SILENT, 0.1, BUS_PORT, VOTERS),
    "a silence on the data port": (SILENT, 3, NODE_PORT, VOTERS),
    "a silence towards one voter": (SILENT, 3, BUS_PORT, VOTERS[:1]),
    "a silence towards those who do not vote": (SILENT, 3, BUS_PORT, REPLICAS),
    "a reset of one voter's links": ("reset", 0, BUS_PORT, VOTERS[:1]),
    "a reset of the bus alone": ("reset", 0, BUS_PORT, [*VOTERS, (0, False)]),
}


@pytest.mark.parametrize(("effect", "seconds", "port", "far_side"), HARMLESS.values(), ids=HARMLESS)
def test_a_harmless_fault_of_a_link_does_not_excuse_a_failover(world, effect, seconds, port, far_side):
    stage = Stage(world)
    primary, others = stage.member(0), [stage.member(shard, leads=leads) for shard, leads in far_side]
    obstacle = Obstacle(effect, {primary.ip}, {pod.ip for pod in others}, (port,))
    for pod in (primary, *others):
        stage.site.history.note("reset" if effect == "reset" else "cut", pod, seconds, obstacle)
    world.run(seconds + 1)
    stage.call(stage.member(0, leads=False), ("CLUSTER", "FAILOVER"))
    with pytest.raises(AssertionError, match="without a cause"):
        stage.judge()


@pytest.mark.parametrize("shard", [0, 1])
@pytest.mark.parametrize("word_first", [False, True])
def test_a_word_does_not_excuse_what_the_copy_that_was_served_had(world, shard, word_first):
    stage = Stage(world, durability="sync")
    stage.rest()
    stage.site.history.words += [(world.now, shard)] * word_first
    stage.call(stage.member(0), ("FLUSHALL",))
    world.run(1)
    stage.site.history.words += [(world.now, shard)] * (not word_first)
    with pytest.raises(AssertionError, match="is lost"):
        stage.judge()


def test_a_word_does_not_excuse_a_copy_that_kept_the_write_through_a_power_cut(world):
    stage = Stage(world, durability="sync")
    stage.rest()
    stage.site.history.note("wipe", stage.member(0))
    heir = stage.member(0, leads=False)
    stage.site.history.note("power", heir)
    stage.site.history.words.append((world.now, 0))
    stage.site.history.note("force", heir)
    stage.call(heir, ("CLUSTER", "FAILOVER", "TAKEOVER"))
    world.run(1)
    stage.call(heir, ("FLUSHALL",))
    with pytest.raises(AssertionError, match="is lost"):
        stage.judge()


def test_under_sync_the_status_may_ask_only_about_a_shard_that_lost_a_disk(world):
    stage = Stage(world, durability="sync")
    stage.site.history.note("wipe", stage.member(0))
    stage.site.history.note("power", stage.member(1))
    stage.site.history.note("amnesia", None)
    assert [words.may_ask(stage.site, shard) for shard in range(3)] == [True, False, False]


def test_a_scale_down_does_not_excuse_the_removal_of_the_only_current_copy(world):
    stage = Stage(world, replicasPerShard=2)
    primary = stage.member(0)
    replicas = [pod for pod in stage.site.data_pods if pod.shard == 0 and pod is not primary]
    releases = [pod.hold() for pod in replicas]
    for pod in replicas:
        pod.process.kill()
    world.run(3)
    stage.site.operator.loop.create_task(SimulatedRuntime(stage.site).remove(primary.describe()))
    world.run(2)
    for release in releases:
        release()
    with pytest.raises(AssertionError, match="has no excuse"):
        stage.judge()


def test_a_lost_log_does_not_excuse_an_earlier_loss_of_moved_keys(world):
    stage = Stage(world)
    stage.rest()
    key = stage.strings_of(stage.member(2))[0]
    stage.site.change(shards=2)
    assert world.run_until(lambda: stage.site.is_ready, 120)
    owner = next(pod for pod in map(stage.member, (0, 1)) if key in stage.strings_of(pod))
    stage.call(owner, ("DEL", key))
    world.run(2)
    for pod in stage.site.history.pods:
        stage.site.history.note("wipe", pod)
    with pytest.raises(AssertionError, match="is lost"):
        stage.judge()


def test_a_string_must_keep_its_value(world):
    stage = Stage(world)
    stage.rest()
    stage.call(stage.member(0), ("SET", stage.strings_of(stage.member(0))[0], "garbage"))
    with pytest.raises(AssertionError, match="never set to"):
        stage.judge()


def test_a_del_that_finds_nothing_shows_a_loss(world):
    stage = Stage(world)
    stage.rest()
    next(write for write in stage.workload.writes if write.command == "DEL").reply = 0
    with pytest.raises(AssertionError, match=r"SET .* is lost"):
        stage.judge()


def test_a_primary_may_hold_no_key_of_another_shard(world):
    stage = Stage(world)
    stage.rest()
    key, slot = stage.strings_of(stage.member(1))[0], stage.workload.slots[1]
    setslot, owner = ("CLUSTER", "SETSLOT", slot), stage.site.status.shards[1].primary_id
    stage.site.kill_operator()
    stage.call(
        stage.member(0),
        (*setslot, "IMPORTING", owner),
        ("ASKING",),
        ("SET", key, "old"),
        (*setslot, "STABLE"),
    )
    with pytest.raises(AssertionError, match="not its own"):
        stage.judge()
