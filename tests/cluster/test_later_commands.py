"""What Redis has added to a cluster's commands since 7.0."""

import pytest

from tests.support.differential import SEEDS, compare
from tests.support.peers import PEERS
from tests.support.waiting import wait_until
from tests.support.wire import encode

SLOT_OF_A = 15495


def start_alone(servers, engine):
    """It serves the slots of `{a}` and `{b}`, and a few beside them."""
    server = servers.start(engine, cluster_enabled=True, cluster_require_full_coverage=False)
    server("CLUSTER", "ADDSLOTSRANGE", 3300, 3310, 15490, 15500)
    return server


def wait_serving(server):
    wait_until(lambda: server.wire.ask("GET", "a") is None, "the cluster to be up")
    return server


@pytest.fixture(scope="module")
def node(module_servers):
    return wait_serving(start_alone(module_servers, "slotkeeper"))


@pytest.fixture(scope="module", params=PEERS)
def peer(request, module_servers, needs_peers):
    return wait_serving(start_alone(module_servers, request.param))


@pytest.mark.parametrize("seed", SEEDS)
def test_replies_agree(beside, peer, seed):
    templates = [
        "RPUSH <list> 1|2|3",
        "SET <name> 4|5|6",
        "SORT|SORT_RO <list> [BY <pattern>] [GET <pattern>]",
        "CLUSTER SLOT-STATS SLOTSRANGE 3298|3300|-1 3301|3299|16384",
        "CLUSTER SLOT-STATS ORDERBY key-count|KEY-COUNT|cpu-usec [LIMIT 2|0|x] [ASC|desc] [[DESC]]",
    ]
    pools = {
        "list": ["{a}list"],
        "name": ["{a}1", "{a}2", "{b}1"],
        "pattern": ["{a}*", "{a}*", "{a}*->f", "#", "a", "x", "{b}*", "*{a}", "{a*}", "{}{a}*", "?{a}*"],
    }
    compare(*beside(peer), templates, seed=seed, steps=300, pools=pools, damage=0)


def test_a_slot_is_charged_with_its_requests(servers):
    server = wait_serving(start_alone(servers, "slotkeeper"))

    def figures():
        [[_, fields]] = server.connect(protocol=3)(
            "CLUSTER", "SLOT-STATS", "SLOTSRANGE", SLOT_OF_A, SLOT_OF_A
        )
        return list(dict(fields).values())

    assert figures() == [0]
    server("CONFIG", "SET", "cluster-slot-stats-enabled", "yes")
    charged = [("SET", "a", 1), ("GET", "a"), ("EXEC",), ("BLPOP", "{a}list", 0.01)]
    server.wire.pipeline([charged[0], ("PING",), ("MULTI",), *charged[1:], ("GET", "b"), ("GET",)])
    keys, microseconds, received, sent = figures()
    assert (keys, received) == (1, sum(len(encode(*request)) for request in charged))
    assert sent == len("+OK\r\n+QUEUED\r\n*1\r\n$1\r\n1\r\n*-1\r\n")
    assert microseconds > 0
    assert server("CLUSTER", "SLOT-STATS", "ORDERBY", "network-bytes-in", "LIMIT", 1)[0][0] == SLOT_OF_A
    server("CONFIG", "RESETSTAT")
    assert figures() == [1, 0, 0, 0]
