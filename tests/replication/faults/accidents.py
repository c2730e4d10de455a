"""The faults: harms, alone or in the orders that are most likely to lose a write."""

import signal
from contextlib import ExitStack

from tests.replication.faults.harms import cut, dead, isolated, powerless, wiped
from tests.replication.faults.victims import outlast_the_node_timeout
from tests.replication.support import frozen
from tests.support.wire import Wire


def primary_cut_off_until_replaced(victims, pause):
    with isolated(victims.primary, victims.everyone):
        victims.wait_for_failover()
        pause()


def replica_stalled_then_primary_killed(victims, pause):
    with cut([victims.primary], [victims.replica]):
        pause()
        victims.primary.process.kill()
    with dead(victims.primary):
        pause()


def primary_frozen_until_replaced(victims, pause):
    with frozen(victims.primary):
        victims.wait_for_failover()
        pause()


def replica_killed_then_back_before_its_primary(victims, pause):
    with dead(victims.replica):
        pause()
        victims.primary.process.kill()
    with dead(victims.primary):
        pause()


def primary_wiped_and_replica_loses_power(victims, pause):
    """The primary is back first, with nothing."""
    with ExitStack() as replica_off:
        with wiped(victims, "primary"):
            replica_off.enter_context(powerless(victims, victims.replica))
        pause()


def replica_long_away_then_back_before_its_primary(victims, pause):
    with ExitStack() as primary_off:
        with dead(victims.replica):
            victims.wait_until_left_behind()
            primary_off.enter_context(powerless(victims, victims.primary))
        outlast_the_node_timeout()


def replica_long_cut_off_then_shard_loses_power(victims, pause):
    """The cut falls somewhere in the full sync, or soon after it."""
    with isolated(victims.replica, victims.everyone):
        victims.wait_until_left_behind()
    pause()
    with powerless(victims, *victims.shard.nodes):
        pass


def replica_long_frozen(victims, pause):
    with frozen(victims.replica):
        victims.wait_until_left_behind()


def replica_wiped_then_primary_loses_power(victims, pause):
    with ExitStack() as primary_off:
        with wiped(victims, "replica"):
            primary_off.enter_context(powerless(victims, victims.primary))
        pause()


def manual_failover(victims, pause, *options):
    with Wire(victims.replica.port) as wire:
        wire.ask("CLUSTER", "FAILOVER", *options)
    pause()


def _during(harm):
    def accident(victims, pause):
        with harm(victims):
            pause()

    return accident


# The test suite runs the first eight.
ACCIDENTS = {
    "primary cut off until replaced": primary_cut_off_until_replaced,
    "replica stalled, then primary killed": replica_stalled_then_primary_killed,
    "primary frozen until replaced": primary_frozen_until_replaced,
    "primary killed": _during(lambda v: dead(v.primary)),
    "replica killed, then back before its primary": replica_killed_then_back_before_its_primary,
    "shard loses power": _during(lambda v: powerless(v, *v.shard.nodes)),
    "primary wiped, and replica loses power": primary_wiped_and_replica_loses_power,
    "replica long away, then back before its primary": replica_long_away_then_back_before_its_primary,
    "shard killed": _during(lambda v: dead(*v.shard.nodes)),
    "replica frozen": _during(lambda v: frozen(v.replica)),
    "forced failover": lambda victims, pause: manual_failover(victims, pause, "FORCE"),
    "manual failover": manual_failover,
    "primary terminated": _during(lambda v: dead(v.primary, how=signal.SIGTERM)),
    "primary frozen": _during(lambda v: frozen(v.primary)),
    "primary cut off": _during(lambda v: isolated(v.primary, v.everyone)),
    "primary unheard": _during(lambda v: isolated(v.primary, v.everyone, one_way=True)),
    "replica killed": _during(lambda v: dead(v.replica)),
    "replica cut off": _during(lambda v: isolated(v.replica, v.everyone)),
    "cluster killed": _during(lambda v: dead(*v.everyone)),
    "primary loses power": _during(lambda v: powerless(v, v.primary)),
    "replica loses power": _during(lambda v: powerless(v, v.replica)),
    "cluster loses power": _during(lambda v: powerless(v, *v.everyone)),
    "primary wiped": _during(lambda v: wiped(v, "primary")),
    "replica wiped": _during(lambda v: wiped(v, "replica")),
    "replica wiped, then primary loses power": replica_wiped_then_primary_loses_power,
    "shard loses all that was not synced": _during(lambda v: powerless(v, *v.shard.nodes, choose=min)),
    "replica long frozen": replica_long_frozen,
    "replica long cut off, then shard loses power": replica_long_cut_off_then_shard_loses_power,
}
