"""Cuts a primary off with nftables, inside a network namespace made for the purpose. Needs root."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.cluster.support import OPTIONS, form, key_in
from tests.support.servers import Servers
from tests.support.waiting import wait_until

_RULES = """
table inet partition {
    chain input {
        type filter hook input priority 0
        ip saddr { MINORITY } ip daddr { MAJORITY } drop
        ip saddr { MAJORITY } ip daddr { MINORITY } drop
    }
}
"""


def measure_partition(engine, timeout):
    """Seconds from the cut until the minority's last write, and until the majority's first."""
    command = ["unshare", "--net", sys.executable, "-m", __name__, engine, str(timeout)]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[2], timeout=170)
    return json.loads(output)


def _start(servers, engine, timeout):
    nodes = []
    for host in (f"127.0.1.{number}" for number in range(1, 7)):
        addresses = {"bind": ["127.0.0.1", host], "bind_source_addr": host, "cluster_announce_ip": host}
        options = OPTIONS | addresses | {"protected_mode": False}
        nodes.append(servers.new(engine, **options).launch())
    for node in nodes:
        node.wait_ready()
    form(nodes[:3], nodes[3:])
    for node in nodes:
        node("CONFIG", "SET", "cluster-node-timeout", timeout)
    return nodes


def _cut(minority, majority):
    rules = _RULES
    for name, side in (("MINORITY", minority), ("MAJORITY", majority)):
        rules = rules.replace(name, ", ".join(node.options["cluster_announce_ip"] for node in side))
    subprocess.run(["nft", "--file", "-"], input=rules, text=True, check=True)


def _run(engine, timeout):
    links = json.loads(subprocess.check_output(["ip", "-json", "link", "show", "up"]))
    assert not any(links), "this must run in a new network namespace"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        nodes = _start(servers, engine, timeout)
        primary, heir, key = nodes[0], nodes[3], key_in(0)
        wait_until(lambda: primary.wire.ask("SET", key, 1) == "OK")
        minority = [primary, nodes[4]]
        _cut(minority, [node for node in nodes if node not in minority])
        cut_at, last_accepted, first_accepted = time.monotonic(), 0, 0
        while True:
            asked_at = time.monotonic() - cut_at
            assert asked_at < 20 * timeout / 1000, (
                "the minority never stopped, or the majority never recovered"
            )
            if accepting := primary.wire.ask("SET", key, 1) == "OK":
                last_accepted = asked_at
            if not first_accepted and heir.wire.ask("SET", key, 1) == "OK":
                first_accepted = time.monotonic() - cut_at
            if first_accepted and not accepting:
                return {"minority stops": last_accepted, "majority recovers": first_accepted}
            time.sleep(0.01)


if __name__ == "__main__":
    print(json.dumps(_run(sys.argv[1], int(sys.argv[2]))))
