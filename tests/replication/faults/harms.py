"""Each harm is a context in which it lasts, and at whose end it is undone."""

import json
import signal
import subprocess
from contextlib import contextmanager, suppress

from tests.replication.faults import disks
from tests.support.waiting import wait_until

_TABLE = """
table inet faults {{
    chain input {{
        type filter hook input priority 0
        {rules}
    }}
}}
"""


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
def powerless(victims, *nodes, choose=None):
    """Their fsyncs hang first, so that there is something to tear. The cut falls at random unless chosen."""
    choose = choose or victims.generator.choice
    with disks.stalled(*nodes):
        # Half of the time that it takes to drop a stalled replica.
        with suppress(TimeoutError):
            wait_until(lambda: all(map(disks.unsynced, nodes)), timeout=0.5)
        for node in nodes:
            node.process.kill()
        for node in nodes:
            node.wait_exit()
    with dead(*nodes):
        victims.tally["torn_logs"] += sum(disks.tear(node, choose) for node in nodes)
        yield


@contextmanager
def wiped(victims, role):
    victims.wait_for_two_copies()
    with dead(node := getattr(victims, role)):
        disks.wipe(node)
        victims.tally["wiped_logs"] += 1
        yield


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
