"""Accidents that seeds found in the reconciler, staged step by step."""

from tests.simulation.deployment.site import Site
from tests.simulation.host.network import REFUSED, Obstacle
from tests.simulation.host.world import new_world


def test_the_operator_promotes_the_newest_copy_itself_when_the_sentinels_refuse():
    with new_world(0, verbose=True) as world:
        fields = {"mode": "sentinel", "replicasPerShard": 1, "config": {"cluster-node-timeout": "1000"}}
        site = Site(world, fields)
        assert world.run_until(lambda: site.is_ready, 30)
        replica, primary = sorted(site.data_pods, key=lambda pod: pod.leads)
        site.kill_operator()
        # Sentinels pass over a replica that has been out of touch for ten times down-after.
        site.network.add(obstacle := Obstacle(REFUSED, {replica.ip}, {primary.ip}, None, False))
        site.network.reset(obstacle)
        world.run(15 * site.node_timeout)
        primary.process.kill()
        site.network.remove(obstacle)
        assert world.run_until(lambda: primary.serving and not primary.leads, 5)
        site.start_operator()
        assert world.run_until(lambda: primary.leads or replica.leads, 2)
