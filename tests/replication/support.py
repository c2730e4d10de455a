"""What the replication tests share."""

import signal
from contextlib import contextmanager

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


def node_id(server):
    return server("CLUSTER", "MYID").decode()


def form_cluster(primaries, replicas=()):
    """Shares the slots evenly. Replica n follows primary n, going round if there are more."""
    everyone = [*primaries, *replicas]
    for number, primary in enumerate(primaries):
        first, stop = (16384 * part // len(primaries) for part in (number, number + 1))
        primary("CLUSTER", "ADDSLOTSRANGE", first, stop - 1)
    for number, server in enumerate(everyone):
        server("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
    for number, server in enumerate(everyone):
        for other in everyone[:number]:
            server("CLUSTER", "MEET", "127.0.0.1", other.port)
    ids = [node_id(server) for server in everyone]
    for server in everyone:
        wait_until(
            lambda s=server: all(each.encode() in s("CLUSTER", "NODES") for each in ids), "the meeting"
        )
    for number, replica in enumerate(replicas):
        replica("CLUSTER", "REPLICATE", ids[number % len(primaries)])
    for number, replica in enumerate(replicas):
        wait_in_step(primaries[number % len(primaries)], replica)
    for server in everyone:
        wait_until(lambda s=server: _is_settled(s, len(replicas)), f"{server} to see the whole cluster")


def _is_settled(server, replica_count):
    roles_known = server("CLUSTER", "NODES").count(b"slave") == replica_count
    return roles_known and b"cluster_state:ok" in server("CLUSTER", "INFO")


def open_slot(slot, source, target):
    target("CLUSTER", "SETSLOT", slot, "IMPORTING", node_id(source))
    source("CLUSTER", "SETSLOT", slot, "MIGRATING", node_id(target))
