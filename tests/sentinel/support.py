"""Real sentinels of either engine, over real data nodes."""

from functools import partial

from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

NAME = "main"
# Long enough that a busy machine is not taken for a dead node.
DOWN_AFTER = 3000
NEVER = 3_600_000


def fields(reply):
    return {name.decode(): value.decode() for name, value in zip(reply[::2], reply[1::2], strict=True)}


def new_sentinel(servers, engine="slotkeeper", lines=(), **options):
    """One that has not been started. `lines` are those of its file."""
    sentinel = servers.new(engine, **options)
    sentinel.options["sentinel"] = []
    sentinel.config = sentinel.folder / "sentinel.conf"
    sentinel.config.write_text("".join(f"{line}\n" for line in lines))
    return sentinel


def hurry(sentinel):
    """Shortens the routine periods, and keeps a stall on a busy machine from causing a TILT."""
    periods = {"info-period": 300, "publish-period": 300, "ping-period": 1000, "tilt-trigger": NEVER}
    sentinel("SENTINEL", "DEBUG", *(word for pair in periods.items() for word in pair), "tilt-period", 1)
    return sentinel


def start_nodes(servers, engines, password=None, **options):
    """The first is the primary."""
    options |= {"repl_diskless_sync_delay": 0}
    nodes = [servers.new(engine, **options) for engine in engines]
    for node in nodes:
        node.launch()
    for node in nodes:
        node.wait_ready()
        if password:
            node("CONFIG", "SET", "masterauth", password, "requirepass", password)
        if node is not nodes[0]:
            node("REPLICAOF", "127.0.0.1", nodes[0].port)
    wait_until(lambda: all(node.info()["master_link_status"] == "up" for node in nodes[1:]), "the replicas")
    return nodes


def start_sentinels(servers, engines, nodes, *, quorum=2, host="127.0.0.1", lines=(), **options):
    """Returns once each knows every replica and every other sentinel."""
    lines = [
        f"sentinel monitor {NAME} {host} {nodes[0].port} {quorum}",
        f"sentinel down-after-milliseconds {NAME} {NEVER}",
        f"sentinel failover-timeout {NAME} 10000",
        *lines,
    ]
    sentinels = [new_sentinel(servers, engine, lines, **options).launch() for engine in engines]
    for sentinel in sentinels:
        sentinel.wait_ready()
        if password := options.get("requirepass"):
            sentinel("AUTH", password)
        hurry(sentinel)
    for sentinel in sentinels:
        wait_until(partial(knows, sentinel, len(nodes) - 1, len(sentinels) - 1), f"{sentinel} to know all")
    return sentinels


def knows(sentinel, replica_count, peer_count):
    replicas, peers = (
        list(map(fields, sentinel("SENTINEL", kind, NAME))) for kind in ("REPLICAS", "SENTINELS")
    )
    linked = sum(replica["master-link-status"] == "ok" for replica in replicas)
    return (linked, sum(peer["flags"] == "sentinel" for peer in peers)) == (replica_count, peer_count)


def kill_primary(primary, sentinels):
    """Only now may it be found down, so that no stall before the kill can cause a failover."""
    primary.kill()
    for sentinel in sentinels:
        sentinel("SENTINEL", "SET", NAME, "down-after-milliseconds", DOWN_AFTER)


def primary_port(sentinel):
    return int(sentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", NAME)[1])


def wait_for_successor(sentinels, candidates):
    """The one of `candidates` that every sentinel names as the primary."""

    def agreed():
        ports = set(map(primary_port, sentinels))
        return next((node for node in candidates if ports == {node.port}), None)

    successor = wait_until(agreed, "a new primary", timeout=120)
    for sentinel in sentinels:
        sentinel("SENTINEL", "SET", NAME, "down-after-milliseconds", NEVER)
    return successor


def replication_of(node):
    """Over a new connection, since a sentinel drops the clients of a node that it reconfigures."""
    with node.connect() as wire:
        return wire.info("replication")


def wait_following(node, primary):
    def follows():
        info = replication_of(node)
        return (info.get("master_port"), info.get("master_link_status")) == (str(primary.port), "up")

    wait_until(follows, f"{node} to follow {primary}", timeout=120, ignoring=(OSError, ReplyError))
