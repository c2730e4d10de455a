"""One seed: random faults with safety checked throughout, then healing, after which all must be well."""

import logging

from tests.simulation.sentinel.deployment import Deployment
from tests.simulation.world import START

log = logging.getLogger(__name__)


def simulate(seed):
    """Returns the number of leaders that were elected."""
    sentinels = (3, 3, 4, 5)[seed % 4]
    priorities = ((100, 100), (100, 100, 100), (100, 10, 100, 0))[seed % 3]
    quorum = 1 if seed % 5 == 0 else sentinels // 2 + 1
    deployment = Deployment(seed, priorities=priorities, sentinels=sentinels, quorum=quorum)
    world = deployment.world
    deployment.network.latency = world.random.choice([2, 2, 30, 120])
    for sentinel in deployment.sentinels:
        sentinel.disk.latency = (1, world.random.choice([8, 200]))
    for _ in range(world.random.randint(3, 9)):
        fault = world.random.choice(_FAULTS)
        log.info("%7d FAULT %s: %s", world.now - START, fault.__name__, fault(deployment, world.random))
        world.run(world.random.choice([50, 500, 1200, 1600, 2500, 5000]))
    _mend(deployment, world.random)
    deployment.settle()
    # Whatever was still on its way must not unsettle it for good.
    world.run(2000)
    deployment.settle()
    return len(deployment.leaders)


def _kill_primary(deployment, rng):
    for node in deployment.primaries:
        node.kill(power_off=rng.random() < 0.5)


def _restart_anyone(deployment, rng):
    member = rng.choice(deployment.members)
    member.kill(power_off=rng.random() < 0.5)
    deployment.world.after(rng.choice([10, 800, 4000]), _revive, member)
    return member


def _pause_anyone(deployment, rng):
    member = rng.choice(deployment.members)
    member.process.pause()
    deployment.world.after(rng.choice([300, 1500, 4000]), member.process.resume)
    return member


def _crash_at_a_bad_moment(deployment, rng):
    event = rng.choice(["+vote-for-leader", "+elected-leader", "+promoted-slave", "+slave-reconf-sent"])
    for sentinel in rng.sample(deployment.sentinels, 2):
        sentinel.dies_at = event
        for delay in range(1000, 5000, 100):
            deployment.world.after(delay, _revive, sentinel)
    _kill_primary(deployment, rng)
    return event


def _isolate_primary(deployment, rng):
    side = [*deployment.primaries, *rng.sample(deployment.sentinels, rng.randrange(3))]
    deployment.isolate(*side)
    return side


def _cut_at_random(deployment, rng):
    some, others = (rng.sample(deployment.members, rng.randint(1, 3)) for _ in range(2))
    deployment.cut(some, others, both_ways=rng.random() < 0.6)
    return some, others


def _lose_packets(deployment, rng):
    deployment.network.loss = rng.choice([0.02, 0.1])


def _mend(deployment, _rng):
    deployment.heal()
    deployment.network.loss = 0
    for member in deployment.members:
        member.dies_at = None
        member.process.resume()
        _revive(member)


def _revive(member):
    if not member.process.alive:
        member.start()


_FAULTS = [
    *[_kill_primary, _isolate_primary, _mend] * 2,
    *[_restart_anyone, _pause_anyone, _crash_at_a_bad_moment, _cut_at_random, _lose_packets],
]
