"""How long a shard takes no writes after an accident, with a node timeout of 5 s.

python -m benchmarks.failover            the figures; the partition needs root
python -m benchmarks.failover --soak 600 saturates a cluster for that many seconds and counts failovers
"""

import argparse
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable

from benchmarks.figures import Figure, alternate, show
from tests.cluster.partition import measure_partition
from tests.cluster.support import cluster_info, key_in, role, start_cluster, wait_agreed, wait_synced
from tests.support.servers import Servers

TIMEOUT = 5000
ACCIDENTS = {"`kill -9`": signal.SIGKILL, "SIGTERM": signal.SIGTERM}


def _outages(engine: str) -> dict[str, float]:
    outages = {}
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        nodes = start_cluster(servers, [engine] * 3, [engine] * 3, cluster_node_timeout=TIMEOUT)
        for shard, (name, how) in enumerate(ACCIDENTS.items()):
            primary, heir, key = nodes[shard], nodes[shard + 3], key_in(6000 * shard)
            primary("SET", key, 0)
            primary("WAIT", 1, 0)
            started = time.monotonic()
            primary.process.send_signal(how)
            while heir.wire.ask("SET", key, 1) != "OK":
                if time.monotonic() - started > 60:
                    raise TimeoutError(f"{engine} did not fail over after {name}")
                time.sleep(0.002)
            outages[name] = time.monotonic() - started
            primary.wait_exit()
            wait_synced(primary.start())
            wait_agreed(nodes)
    return outages


def measure() -> Iterable[Figure]:
    for name, seconds in alternate(_outages, rounds=3).items():
        yield Figure(f"From {name} of a primary to the next write", "s", *seconds, headline="kill" in name)
    for name, seconds in alternate(lambda engine: measure_partition(engine, TIMEOUT), rounds=1).items():
        yield Figure(f"From a partition until the {name}", "s", *seconds)


def soak(seconds: int) -> bool:
    """Whether every node keeps its role, and none is found failing, under writes and publications."""
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        nodes = start_cluster(servers, 3, 3, cluster_node_timeout=TIMEOUT)
        before = [(role(node), cluster_info(node)["cluster_current_epoch"]) for node in nodes]
        benchmark = ["redis-benchmark", "-p", str(nodes[0].port), "-l", "-q"]
        loads = [
            [*benchmark, "--cluster", "-t", "set,get", "-c", "50", "-P", "16", "-r", "1000000", "-d", "32"],
            [*benchmark, "-c", "4", "-P", "16", "PUBLISH", "news", "x" * 1000],
        ]
        clients = [
            subprocess.Popen(load, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for load in loads
        ]
        try:
            time.sleep(seconds)
            served_throughout = all(client.poll() is None for client in clients)
        finally:
            for client in clients:
                client.kill()
                client.wait()
        after = [(role(node), cluster_info(node)["cluster_current_epoch"]) for node in nodes]
        verdicts = sum(node.log.count("has failed") for node in nodes)
        commands = sum(int(node.info("stats")["total_commands_processed"]) for node in nodes[:3])
        print(f"{commands:,} commands in {seconds} s, {verdicts} failure verdicts")
        print(f"Roles and epochs unchanged: {after == before}. No client got an error: {served_throughout}.")
        return after == before and served_throughout and not verdicts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soak", type=int, metavar="SECONDS")
    if duration := parser.parse_args().soak:
        sys.exit(0 if soak(duration) else 1)
    show(measure())
