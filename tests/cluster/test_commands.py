"""CLUSTER and redirects, held against a Redis cluster of the same shape."""

import re
from itertools import groupby

import pytest

from tests.cluster.support import OPTIONS, cluster_info, key_in, node_id, role, start_cluster, view_of
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError

LOW, HIGH = key_in(5), key_in(16000)
LOW_TWIN = b"{%b}twin" % LOW
STRANGER = "f" * 40


class Shape:
    """Two primaries and a replica of the first. Replies come back with IDs and ports replaced by names."""

    def __init__(self, servers, engine):
        nodes = start_cluster(servers, [engine] * 2, [engine], cluster_node_timeout=20_000)
        self.nodes = dict(zip(("one", "two", "replica"), nodes, strict=True))
        self.ids = {name: node_id(node) for name, node in self.nodes.items()}

    def run(self, script, protocol=2):
        wires = {name: node.connect(protocol=protocol) for name, node in self.nodes.items()}
        replies = []
        for name, *words in script:
            reply = repr(wires[name].ask(*(self.ids.get(word, word) for word in words)))
            for other, node in self.nodes.items():
                reply = re.sub(rf"\b{node.port}\b", f"port-of-{other}", reply.replace(self.ids[other], other))
            replies.append((name, *words, reply))
        for wire in wires.values():
            wire.close()
        return replies


@pytest.fixture(scope="module")
def shapes(module_servers, needs_redis):
    return [Shape(module_servers, engine) for engine in ENGINES]


def assert_alike(shapes, script, protocol=2):
    ours, theirs = (shape.run(script, protocol) for shape in shapes)
    assert ours == theirs


REFUSED = """
    meet | meet nowhere 1 | meet 127.0.0.1 x | meet 127.0.0.1 1 x | meet 127.0.0.1 0 | meet 127.0.0.1 65535
    meet 127.0.0.1 1 2 3 | forget nobody | forget one | addslots 1 | addslots x | addslots 16384 | delslots -1
    delslots 1 1 | addslotsrange 1 2 3 | addslotsrange 5 4 | addslotsrange 3 9 | delslotsrange 1 5 4 9
    setslot 1 importing two | setslot 16000 migrating two | setslot 1 migrating nobody | setslot x stable
    setslot 1 migrating replica | setslot 1 node nobody | setslot 1 node replica | setslot 1 node
    setslot 1 stable x | setslot 1 sideways two | set-config-epoch -1 | set-config-epoch 9
    replicate one | replicate two | replicate replica | replicate nobody | replicas replica | replicas nobody
    failover | failover softly | failover force now | reset gently | reset hard now | nonsense
    countkeysinslot 16384 | countkeysinslot x | getkeysinslot 1 -1 | getkeysinslot 16384 1 | keyslot
    count-failure-reports nobody | myid x | set-config-epoch x
"""


def test_mistakes_are_refused_in_the_same_words(shapes):
    requests = [request.split() for request in re.split(r"[|\n]", REFUSED) if request.strip()]
    script = [("one", "CLUSTER", *words) for words in requests]
    script += [("replica", "CLUSTER", "FORGET", "one"), ("replica", "CLUSTER", "SETSLOT", 1, "STABLE")]
    assert all("ReplyError" in row[-1] for row in shapes[1].run(script))
    assert_alike(shapes, script)


def test_redirects(shapes):
    assert_alike(
        shapes,
        [
            ("one", "GET", HIGH),
            ("one", "MGET", LOW, HIGH),
            ("one", "MGET", LOW, key_in(6)),
            ("one", "MGET", LOW, LOW_TWIN),
            ("one", "SELECT", 1),
            ("one", "SPUBLISH", HIGH, "news"),
            ("one", "MULTI"),
            ("one", "GET", LOW),
            ("one", "GET", key_in(6)),
            ("one", "EXEC"),
            ("one", "MULTI"),
            ("one", "GET", HIGH),
            ("one", "EXEC"),
            ("replica", "GET", LOW),
            ("replica", "SPUBLISH", LOW, "news"),
            ("replica", "READONLY"),
            ("replica", "GET", LOW),
            ("replica", "GET", HIGH),
            ("replica", "SET", LOW, 1),
            ("replica", "READWRITE"),
            ("replica", "GET", LOW),
        ],
    )


def test_a_slot_on_the_move(shapes):
    other = b"{%b}other" % LOW
    assert_alike(
        shapes,
        [
            ("one", "SET", LOW, "here"),
            ("one", "CLUSTER", "FLUSHSLOTS"),
            ("one", "CLUSTER", "RESET"),
            ("two", "CLUSTER", "SETSLOT", 5, "IMPORTING", "one"),
            ("one", "CLUSTER", "SETSLOT", 5, "MIGRATING", "two"),
            ("one", "CLUSTER", "SETSLOT", 5, "NODE", "two"),
            ("one", "CLUSTER", "COUNTKEYSINSLOT", 5),
            ("one", "CLUSTER", "GETKEYSINSLOT", 5, 10),
            ("one", "GET", LOW),
            ("one", "GET", LOW_TWIN),
            ("one", "MGET", LOW, LOW_TWIN),
            ("one", "MGET", other, LOW_TWIN),
            ("one", "SPUBLISH", LOW_TWIN, "news"),
            ("two", "GET", LOW_TWIN),
            ("two", "ASKING"),
            ("two", "GET", LOW_TWIN),
            ("two", "GET", LOW_TWIN),
            ("two", "ASKING"),
            ("two", "MGET", other, LOW_TWIN),
            ("two", "ASKING"),
            ("two", "MULTI"),
            ("two", "GET", LOW_TWIN),
            ("two", "GET", LOW_TWIN),
            ("two", "EXEC"),
            ("two", "CLUSTER", "SETSLOT", 5, "STABLE"),
            ("one", "CLUSTER", "SETSLOT", 5, "STABLE"),
            ("one", "GET", LOW_TWIN),
            ("one", "DEL", LOW),
        ],
    )


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("endpoint", ["hostname", "unknown-endpoint", "ip"])
def test_endpoints(shapes, protocol, endpoint):
    for shape in shapes:
        one, two = shape.nodes["one"], shape.nodes["two"]
        one("SET", key_in(7), "so that the replica has an offset")
        two("CONFIG", "SET", "cluster-announce-hostname", "two.example")
        wait_until(lambda: len(one("CLUSTER", "SLOTS")[0]) == 4 and b"two.example" in one("CLUSTER", "NODES"))  # noqa: B023
    script = [
        ("CONFIG", "SET", "cluster-preferred-endpoint-type", endpoint),
        ("CLUSTER", "SLOTS"),
        ("GET", HIGH),
    ]
    assert_alike(shapes, [("one", *words) for words in script], protocol)


def test_reports_have_the_same_fields(shapes):
    def fields(shape):
        node = shape.nodes["one"]
        shards = sorted(node("CLUSTER", "SHARDS"), key=lambda shard: shard[1])
        info = {name: value for name, value in cluster_info(node).items() if "stats" not in name}
        return (
            [(shard[:3], [member[::2] for member in shard[3]]) for shard in shards],
            [(link[1], link[::2]) for link in node("CLUSTER", "LINKS")],
            [len(list(links)) for _, links in groupby(node("CLUSTER", "LINKS"), lambda link: link[3])],
            [(name, "epoch" in name or value) for name, value in info.items()],
            sorted((sorted(entry.flags), entry.link, entry.slots) for entry in view_of(node).values()),
        )

    wait_until(lambda: fields(shapes[0]) == fields(shapes[1]), "the same reports")


def test_outside_cluster_mode(both):
    for words in (["CLUSTER", "INFO"], ["CLUSTER", "KEYSLOT", "k"], ["ASKING"], ["READONLY"], ["READWRITE"]):
        assert both[0].ask(*words) == both[1].ask(*words)


def test_an_uncovered_slot_takes_the_cluster_down_unless_told_otherwise(servers):
    [node] = start_cluster(servers, 1)
    node("SET", LOW, 1)
    node("CLUSTER", "DELSLOTS", 16000)
    assert node.wire.ask("GET", HIGH) == ReplyError("CLUSTERDOWN Hash slot not served")
    assert node.wire.ask("GET", LOW) == ReplyError("CLUSTERDOWN The cluster is down")
    node("CONFIG", "SET", "cluster-allow-reads-when-down", "yes")
    assert node("GET", LOW) == b"1"
    assert "only accepts read commands" in node.wire.ask("SET", LOW, 2).message
    node("CONFIG", "SET", "cluster-require-full-coverage", "no")
    assert node("SET", LOW, 2) == "OK"


def test_waiting_clients_and_subscribers_hear_that_their_slot_has_moved(servers):
    source, target = start_cluster(servers, 2)
    waiter, subscriber = source.connect(), source.connect()
    subscriber("SSUBSCRIBE", LOW)
    waiter.send("BLPOP", LOW, 0)
    wait_until(lambda: source.info("clients")["blocked_clients"] == "1")
    source("CLUSTER", "SETSLOT", 5, "NODE", node_id(target))
    assert waiter.read() == ReplyError(f"MOVED 5 {target.address}")
    assert subscriber.read() == [b"sunsubscribe", LOW, 0]


def test_ask_delay_turns_ask_into_moved(servers):
    source, target = start_cluster(servers, 2, cluster_ask_delay=60_000)
    target("CLUSTER", "SETSLOT", 5, "IMPORTING", node_id(source))
    source("CLUSTER", "SETSLOT", 5, "MIGRATING", node_id(target))
    client = source.connect()
    client.send("GET", LOW)
    wait_until(lambda: b"cmd=get" in source("CLIENT", "LIST"))
    target("CLUSTER", "SETSLOT", 5, "NODE", node_id(target))
    assert client.read() == ReplyError(f"MOVED 5 {target.address}")

    source("CONFIG", "SET", "cluster-ask-delay", 30)
    source("CLUSTER", "SETSLOT", 6, "MIGRATING", node_id(target))
    assert client.ask("GET", key_in(6)) == ReplyError(f"ASK 6 {target.address}")


def test_reset_empties_a_replica_and_hard_reset_renames_it(servers):
    primary, replica = start_cluster(servers, 1, 1)
    primary("SET", LOW, 1)
    primary("WAIT", 1, 0)
    name = node_id(replica)
    replica("CLUSTER", "RESET")
    assert (role(replica), replica("DBSIZE"), list(view_of(replica))) == ("master", 0, [name])
    replica("CLUSTER", "RESET", "HARD")
    assert node_id(replica) != name
    assert cluster_info(replica)["cluster_current_epoch"] == "0"


def test_a_change_is_on_disk_before_it_is_acknowledged(servers):
    node = servers.start(**OPTIONS)
    for slot in range(0, 40, 2):
        node.wire.pipeline([("CLUSTER", "ADDSLOTS", slot), ("PING",)])
        assert f" {slot}\n" in (node.folder / "nodes.conf").read_text()


@pytest.mark.parametrize(("first", "second"), [ENGINES, ENGINES[::-1]])
def test_each_engine_starts_from_the_other_s_nodes_file(servers, first, second):
    node, peer = start_cluster(servers, [first, "slotkeeper"], cluster_announce_hostname="node.example")
    node("CLUSTER", "SETSLOT", 5, "MIGRATING", node_id(peer))
    before = view_of(node)[node_id(node)]
    node.stop()
    node.engine = second
    assert view_of(node.start())[node_id(node)] == before


def test_a_bystander_saves_the_last_of_a_burst_of_moves(servers):
    _, bystander, taker = start_cluster(servers, 3)
    for slot in range(20):
        taker("CLUSTER", "SETSLOT", slot, "NODE", node_id(taker))
    wait_until(lambda: " 0-19 10922-16383" in (bystander.folder / "nodes.conf").read_text(), "the save")


def test_keys_found_at_start_claim_their_slots(servers):
    node = servers.start()
    node("SET", LOW, 1)
    node("SAVE")
    node.stop()
    node.options |= OPTIONS
    assert view_of(node.start())[node_id(node)].slots == ["5"]


def test_a_nodes_file_that_is_corrupt_or_in_use_stops_the_start(servers):
    running = servers.start(**OPTIONS)
    twin = servers.new(cluster_config_file=running.folder / "nodes.conf", **OPTIONS).launch()
    assert twin.wait_exit() == 1
    assert "in use by another node" in twin.log

    running.stop()
    path = running.folder / "nodes.conf"
    damaged = path.read_text() + f"{STRANGER} 127.0.0.1:1@2 master - 0 0 0 connected 99999\n"
    path.write_text(damaged)
    assert running.launch().wait_exit() == 1
    assert "nodes.conf is corrupt: line 3: there is no slot 99999" in running.log
    assert path.read_text() == damaged


def test_a_node_that_cannot_save_says_so_and_recovers(servers, tmp_path):
    folder = tmp_path / "state"
    folder.mkdir()
    node = servers.start(cluster_config_file=folder / "nodes.conf", **OPTIONS)
    folder.rename(tmp_path / "elsewhere")
    assert "No such file" in node.wire.ask("CLUSTER", "SAVECONFIG").message
    with pytest.raises(ConnectionError):
        node.connect()("CLUSTER", "ADDSLOTS", 1)
    folder.mkdir()
    assert node("CLUSTER", "SAVECONFIG") == "OK"


def test_in_sync_mode_a_slot_s_keys_are_listed_only_once_the_view_is_saved(servers, tmp_path):
    folder = tmp_path / "state"
    folder.mkdir()
    node = servers.start(cluster_config_file=folder / "nodes.conf", durability="sync", **OPTIONS)
    folder.rename(tmp_path / "elsewhere")
    for words in (("ADDSLOTS", 1), ("GETKEYSINSLOT", 1, 10)):
        with pytest.raises(ConnectionError):
            node.connect()("CLUSTER", *words)
    folder.mkdir()
    assert node("CLUSTER", "GETKEYSINSLOT", 1, 10) == []
