"""Prints, as JSON, what became of the acknowledged appends. Needs root, for a network namespace.

python -m tests.replication.faults [--faults 200] [--seed 1] [--engine redis | --durability async]
"""

import argparse
import json
import os
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from itertools import chain, islice, repeat

from slotkeeper_node.store.slots import key_slot
from tests.cluster.support import OPTIONS, form
from tests.replication.faults import disks
from tests.replication.faults.accidents import ACCIDENTS
from tests.replication.faults.harms import open_network
from tests.replication.faults.victims import BACKLOG, NODE_TIMEOUT, Shard, Victims
from tests.replication.faults.workload import Router, Workload
from tests.support.servers import ENGINES, Servers
from tests.support.waiting import wait_until

SHARDS = 3
RECOVERY_SECONDS = 120
HARMS = ("stuck", "lost", "doubled", "reordered", "vanished")

_ACCIDENT_OF = {
    "torn_logs": "shard loses power",
    "wiped_logs": "replica wiped",
    "long_absences": "replica long away, then back before its primary",
}
_MOST_MAKEUPS = 8
_INSIDE = "SLOTKEEPER_FAULTS_NAMESPACE"


def start_cluster(servers, arguments):
    options = OPTIONS | {
        "protected_mode": False,
        "appendonly": True,
        "appendfsync": arguments.appendfsync,
        "auto_aof_rewrite_min_size": "256kb",
        "repl_backlog_size": BACKLOG,
        "cluster_allow_replica_migration": False,
        "cluster_replica_validity_factor": 0,
        "cluster_require_full_coverage": False,
        "cluster_node_timeout": NODE_TIMEOUT,
    }
    if arguments.engine == "slotkeeper":
        options |= {"durability": arguments.durability, "prefix": disks.PREFIX}
    nodes = [servers.new(arguments.engine, **options) for _ in range(SHARDS * (1 + arguments.replicas))]
    for number, node in enumerate(nodes, 1):
        host = f"127.0.1.{number}"
        node.options |= {"bind": ["127.0.0.1", host], "bind_source_addr": host, "cluster_announce_ip": host}
        node.launch()
    for node in nodes:
        node.wait_ready()
    form(nodes[:SHARDS], nodes[SHARDS:])
    return nodes


def schedule(seed, length, kinds):
    """Every accident in turn, and then at random: (name, shard, seconds of each pause)."""
    generator = random.Random(seed)
    names = chain(kinds, map(generator.choice, repeat(kinds)))
    return [(name, generator.randrange(SHARDS), generator.uniform(0.1, 2)) for name in islice(names, length)]


def makeups(tally, generator):
    """A shard that takes no write at that moment has no log to tear, and leaves no replica behind."""
    for harm, name in _ACCIDENT_OF.items():
        for _ in range(_MOST_MAKEUPS):
            if not tally[harm]:
                yield name, generator.randrange(SHARDS), 0.1


def recovers(workload):
    """Whether every list takes an append again."""
    healed_at = time.monotonic()
    with suppress(TimeoutError):
        return wait_until(lambda: min(workload.last_appended.values()) > healed_at, timeout=RECOVERY_SECONDS)
    return False


def describe(nodes, workload):
    now = time.monotonic()
    ages = {key_slot(tag.encode()): round(now - at) for tag, at in workload.last_appended.items()}
    print(f"Seconds since each slot took an append: {ages}", file=sys.stderr)
    for node in nodes:
        durability = {name: value for name, value in node.info("replication").items() if "durability" in name}
        print(node.folder.name, durability, node("CLUSTER", "NODES").decode(), sep="\n", file=sys.stderr)


def read_list(router, key):
    """A list that cannot be read counts as lost."""
    with suppress(TimeoutError):
        return wait_until(lambda: (values := router.ask("LRANGE", key, 0, -1)) is not None and [values])[0]
    return []


def run(servers, arguments):
    nodes = start_cluster(servers, arguments)
    shards = [Shard(nodes[first::SHARDS]) for first in range(SHARDS)]
    workload = Workload(shards, arguments.seed, resharding=arguments.resharding)
    generator, faults = random.Random(arguments.seed), 0
    tally = Counter(dict.fromkeys(_ACCIDENT_OF, 0))
    workload.start()
    serving = recovers(workload)
    planned = schedule(arguments.seed, arguments.faults, arguments.only or list(ACCIDENTS))
    for name, shard, seconds in chain(planned, makeups(tally, generator) if arguments.each_harm else ()):
        if not serving:
            break
        faults += 1
        print(f"{time.strftime('%X')} fault {faults}, shard {shard}: {name}", file=sys.stderr, flush=True)
        ACCIDENTS[name](Victims(shards[shard], nodes, generator, tally), partial(time.sleep, seconds))
        serving = recovers(workload)
    if not serving:
        describe(nodes, workload)
    workload.stop()
    verdict = workload.history.verdict(partial(read_list, Router(nodes, generator, timeout=30)))
    return {"faults": faults, **tally, "moves": workload.moves, "stuck": not serving, **verdict}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--engine", choices=ENGINES, default="slotkeeper")
    parser.add_argument("--durability", choices=("sync", "async"), default="sync")
    parser.add_argument("--appendfsync", choices=("always", "everysec", "no"), default="always")
    parser.add_argument("--only", action="append", choices=ACCIDENTS, metavar="ACCIDENT", help="repeatable")
    parser.add_argument("--each-harm", action="store_true", help="go on until each kind has been done")
    parser.add_argument("--replicas", type=int, choices=(1, 2), default=1, help="for each shard")
    parser.add_argument("--resharding", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--keep", metavar="FOLDER", help="leave the nodes' files and logs here")
    arguments = parser.parse_args()
    if _INSIDE not in os.environ:
        command = ["unshare", "--net", sys.executable, "-m", __package__, *sys.argv[1:]]
        os.execvpe(command[0], command, os.environ | {_INSIDE: "yes"})
    open_network()
    with tempfile.TemporaryDirectory() as folder, Servers(arguments.keep or folder) as servers:
        verdict = run(servers, arguments)
    print(json.dumps(verdict))
    return 1 if any(verdict[harm] for harm in HARMS) else 0


if __name__ == "__main__":
    sys.exit(main())
