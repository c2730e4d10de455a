"""Takes all clients side by side through every change, and records what each application saw.

`python -m tests.clients.matrix MODE [ENGINE]` prints that record.
"""

import sys
import time
from collections import Counter
from contextlib import ExitStack, redirect_stdout, suppress
from dataclasses import dataclass, field

from tests.clients.application import CHANNEL, NAME, Application
from tests.clients.builds import COMMANDS, build_all
from tests.clients.changes import changes_of
from tests.clients.service import Service
from tests.clients.shortfalls import DEAF, TUNED
from tests.local.support import LoggedCluster
from tests.support.waiting import wait_until
from tests.support.wire import Wire

MODES = ("cluster", "sentinel", "replication")
# By default, go-redis and Lettuce take a minute to give up a dead node.
_SECONDS_TO_RECOVER = 150


@dataclass
class Record:
    """What one application saw, by change."""

    errors: dict = field(default_factory=dict)
    #: The seconds from the change's end until it worked and heard again, or None if it did not.
    recovery: dict = field(default_factory=dict)
    #: The changes after which its subscription heard nothing.
    deaf: list = field(default_factory=list)
    #: The acknowledged writes that were missing at the end.
    lost: list = field(default_factory=list)


def names_in(mode):
    """valkey-glide has no Sentinel client."""
    clients = [client for client in COMMANDS if (client, mode) != ("valkey-glide", "sentinel")]
    return clients + [f"{client}+tuned" for client in TUNED[mode]]


def run(mode, engine="slotkeeper"):
    """Returns each application's record, by its name."""
    build_all()
    spec = {"mode": mode, "engine": engine, "shards": 3 if mode == "cluster" else 1, "replicas_per_shard": 1}
    with LoggedCluster(name=NAME, **spec) as cluster, ExitStack() as stack:
        if mode == "replication":
            ports = [stack.enter_context(Service(cluster)).port]
        else:
            ports = [address.port for address in cluster.sentinel_addresses or cluster.addresses]
        records = {stack.enter_context(Application(name, mode, ports)): Record() for name in names_in(mode)}
        _follow(cluster, records, "start")
        changes = changes_of(mode)
        for change, make in changes.items():
            make(cluster)
            _follow(cluster, records, change, last=change == list(changes)[-1])
        reader = cluster.client() if mode == "cluster" else cluster.node(cluster.primary())
        for application, record in records.items():
            record.lost = application.lost(reader)
    return {application.name: record for application, record in records.items()}


def _follow(cluster, records, change, *, last=False):
    """Waits for every application to recover from the change, and records how it went."""
    started, mode = time.monotonic(), cluster.spec.mode
    awaited = {application: len(application.outcomes) for application in records}
    seconds = {}

    def all_recovered():
        # Repeated, since a message is lost if it comes while a subscriber reconnects.
        publisher("PUBLISH", CHANNEL, change)
        for each, count in list(awaited.items()):
            if each.works_since(count) and (change in each.heard or (each.name, mode, change) == DEAF):
                seconds[each] = time.monotonic() - started
                del awaited[each]
                if last:
                    each.stop_working()
        return not awaited

    with Wire(cluster.address(cluster.primary()).port) as publisher, suppress(TimeoutError):
        wait_until(all_recovered, timeout=_SECONDS_TO_RECOVER)
    for application, record in records.items():
        record.errors[change] = application.take_errors()
        record.recovery[change] = seconds.get(application)
        if change not in application.heard:
            record.deaf.append(change)


def main(*arguments):
    with redirect_stdout(sys.stderr):
        records = run(*arguments)
    for name, record in records.items():
        print(f"{name}: {len(record.lost)} acknowledged writes lost")
        for change, seconds in record.recovery.items():
            recovery = "no recovery" if seconds is None else f"working after {seconds:.0f} s"
            print(f"  {change}: {recovery}{', deaf' * (change in record.deaf)}")
            for error, count in Counter(record.errors[change]).most_common(3):
                print(f"    {count} x {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
