"""Losses that a check could excuse by mistake."""

import pytest

from slotkeeper_operator.act import migration
from slotkeeper_operator.slots import Slots
from tests.simulation.checks import losses, outcome
from tests.simulation.deployment.site import Site
from tests.simulation.host.world import new_world
from tests.simulation.workload import Workload


async def delete_keys(wire, source, target, keys_by_slot):
    await wire.pipeline(source.address, [("DEL", key) for keys in keys_by_slot for key in keys])


@pytest.mark.parametrize("durability", ["async", "sync"])
def test_the_removal_of_a_shard_does_not_excuse_the_loss_of_its_keys(durability, monkeypatch):
    with new_world(0) as world:
        site = Site(
            world, {"durability": durability, "shards": 3, "config": {"cluster-node-timeout": "1000"}}
        )
        assert world.run_until(lambda: site.is_ready, 30)
        leaving = Slots.parse(site.status.shards[-1].slots.split(",")).lowest(2)
        workload = Workload(site, list(leaving), pause=0.06, padding=0)
        world.run(1)
        workload.stop()
        world.run(1)
        monkeypatch.setattr(migration, "_send_keys", delete_keys)
        site.change(shards=2)
        assert world.run_until(lambda: site.is_ready, 120)
        with pytest.raises(AssertionError, match="is lost"):
            losses.check(site, workload, outcome.final_contents(site))
