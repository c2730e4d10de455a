"""The faults. Each is a context in which the cluster is harmed, and at whose end the harm is undone."""

import json
import signal
import subprocess
from contextlib import contextmanager, suppress

from tests.cluster.support import node_id
from tests.replication.support import frozen
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, Wire

_TABLE = """
table inet faults {{
    chain input {{
        type filter hook input priority 0
        {rules}
    }}
}}
"""


class Shard:
    def __init__(self, nodes):
        self.nodes = nodes
        self.ids = {node: node_id(node) for node in nodes}

    def primary(self):
        """Of those that answer and say they are one, that with the highest epoch."""
        epochs = {}
        for node in self.nodes:
            with suppress(OSError, ReplyError), Wire(node.port, timeout=0.3) as wire:
                role, info = wire.pipeline([("ROLE",), ("CLUSTER", "INFO")])
                if isinstance(info, bytes) and role[0] == b"master":
                    epochs[node] = int(info.partition(b"cluster_my_epoch:")[2].split()[0])
        return max(epochs, key=epochs.get, default=None)


class Victims:
    """One shard's members, by their roles of the moment."""

    def __init__(self, shard, everyone, generator):
        self.shard = shard
        self.everyone = everyone
        self.primary = wait_until(shard.primary, "the shard to have a primary")
        self.replica = generator.choice([node for node in shard.nodes if node is not self.primary])

    def wait_for_failover(self):
        with suppress(TimeoutError):
            wait_until(lambda: self.shard.primary() not in (None, self.primary), timeout=15)


def open_network():
    """Refuses to touch any network but a new, empty namespace."""
    links = json.loads(subprocess.check_output(["ip", "-json", "link", "show", "up"]))
    assert not any(links), "this must run in a new network namespace"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


@contextmanager
def dead(*nodes, how=signal.SIGKILL):
    for node in nodes:
        node.process.send_signal(how)
    for node in nodes:
        node.wait_exit()
    yield
    for node in nodes:
        node.launch()
    for node in nodes:
        node.wait_ready()


@contextmanager
def cut(side, others, *, one_way=False):
    """Clients reach both sides all the while."""
    near, far = (", ".join(node.options["cluster_announce_ip"] for node in group) for group in (side, others))
    directions = [(near, far)] if one_way else [(near, far), (far, near)]
    rules = "\n".join(f"ip saddr {{ {source} }} ip daddr {{ {to} }} drop" for source, to in directions)
    subprocess.run(["nft", "--file", "-"], input=_TABLE.format(rules=rules), text=True, check=True)
    yield
    subprocess.run(["nft", "delete", "table", "inet", "faults"], check=True)


def isolated(node, everyone, **options):
    return cut([node], [other for other in everyone if other is not node], **options)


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


def manual_failover(victims, pause, *options):
    with Wire(victims.replica.port) as wire:
        wire.ask("CLUSTER", "FAILOVER", *options)
    pause()


def _during(harm):
    def accident(victims, pause):
        with harm(victims):
            pause()

    return accident


ACCIDENTS = {
    "primary cut off until replaced": primary_cut_off_until_replaced,
    "replica stalled, then primary killed": replica_stalled_then_primary_killed,
    "primary frozen until replaced": primary_frozen_until_replaced,
    "primary killed": _during(lambda v: dead(v.primary)),
    "replica killed, then back before its primary": replica_killed_then_back_before_its_primary,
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
}
