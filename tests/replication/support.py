"""What the replication tests share."""

import select
import signal
from contextlib import contextmanager

from tests.cluster.support import node_id
from tests.support.waiting import wait_until

# Primary first. Redis beside Redis would test nothing of ours.
PAIRINGS = [("slotkeeper", "slotkeeper"), ("slotkeeper", "redis"), ("redis", "slotkeeper")]
QUICK = {"repl_diskless_sync_delay": 0, "repl_ping_replica_period": 3600}


def start_pair(servers, engines=PAIRINGS[0], **options):
    primary, replica = servers.start_many(engines, **QUICK | options)
    follow(replica, primary)
    return primary, replica


def follow(replica, primary):
    replica("REPLICAOF", "127.0.0.1", primary.port)
    wait_in_step(primary, replica)


def wait_in_step(primary, replica):
    """Until the replica has applied the whole stream, and the primary has heard so."""

    def in_step():
        ahead, behind = primary.info("replication"), replica.info("replication")
        listed = f"port={replica.port},state=online,offset={ahead['master_repl_offset']},"
        return (
            behind.get("master_link_status") == "up"
            and behind["master_replid"] == ahead["master_replid"]
            and any(listed in value for value in ahead.values())
        )

    wait_until(in_step, f"{replica} to catch up with {primary}")


def assert_same_data(primary, replica):
    wait_in_step(primary, replica)
    assert primary("DEBUG", "DIGEST") == replica("DEBUG", "DIGEST") != "0" * 40


def syncs(primary):
    """How many full and how many partial syncs it has served."""
    statistics = primary.info("stats")
    return int(statistics["sync_full"]), int(statistics["sync_partial_ok"])


@contextmanager
def frozen(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


def open_slot(slot, source, target):
    target("CLUSTER", "SETSLOT", slot, "IMPORTING", node_id(source))
    source("CLUSTER", "SETSLOT", slot, "MIGRATING", node_id(target))


def migrate(target, *keys, options=(), database=0, timeout=60_000):
    return "MIGRATE", "127.0.0.1", target.port, "", database, timeout, *options, "KEYS", *keys


def is_answered(wire):
    return bool(select.select([wire.socket], [], [], 0)[0])


def wait_blocked(server, count):
    wait_until(lambda: server.info("clients")["blocked_clients"] == str(count), f"{count} waiting clients")
