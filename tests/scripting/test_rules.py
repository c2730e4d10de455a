"""What a script may do depends on its user, its flags, the node's role and the cluster."""

import pytest

from tests.cluster.support import key_in
from tests.replication.support import assert_same_data, start_pair, wait_in_step
from tests.support.peers import REPORTED
from tests.support.ports import free_port
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until

SET = "return redis.call('set', 'k', 'v')"
GET = "return redis.call('get', 'k')"
FLAGS = ["", *(f"#!lua flags={flags}\n" for flags in ("", "no-writes", "allow-oom"))]
LIBRARY = (
    "#!lua name=lib\nredis.register_function('pop', function(keys) return redis.call('spop', keys[1]) end)"
)


def assert_agree(wires, requests):
    ours, theirs = (list(zip(requests, wire.pipeline(requests), strict=True)) for wire in wires)
    assert ours == theirs


@pytest.fixture
def pair(servers, needs_redis):
    return servers.start_many(ENGINES)


def test_flags_against_the_state_of_the_node(pair):
    requests = [
        (name, line + body, 0) for name in ("EVAL", "EVAL_RO") for line in FLAGS for body in (SET, GET)
    ]
    requests.append(("EVAL", f"redis.call('del', 'k'); {SET}", 0))
    requests += [("EVAL", f"#!lua flags=no-writes,allow-stale\n{body}", 0) for body in (GET, "return 1")]
    changes = [
        ("CONFIG", "SET", "maxmemory", 1),
        ("CONFIG", "SET", "maxmemory", 0, "min-replicas-to-write", 1),
        ("REPLICAOF", "127.0.0.1", free_port()),
        ("CONFIG", "SET", "replica-serve-stale-data", "no"),
    ]
    for change in changes:
        for server in pair:
            server(*change)
        assert_agree([server.wire for server in pair], requests)


def test_a_script_has_its_callers_permissions(servers, needs_peers):
    pair = servers.start_many(["slotkeeper", REPORTED])
    calls = ["'get', 'open'", "'get', 'closed'", "'set', 'open', 1", "'publish', 'news', 1"]
    for server in pair:
        server("ACL", "SETUSER", "app", "on", "nopass", "+eval", "+get", "+publish", "~open", "resetchannels")
        server("AUTH", "app", "any")
    requests = [
        ("EVAL", f"return redis.{way}({call})", 0) for way in ("call", "acl_check_cmd") for call in calls
    ]
    assert_agree([server.wire for server in pair], requests)
    assert pair[0].connect()("EVAL", SET, 0) == "OK"


def test_an_error_is_counted_once(both):
    for wire in both:
        wire("CONFIG", "RESETSTAT")
        for way in ("call", "pcall"):
            wire.pipeline(
                [("EVAL", f"return redis.{way}({call})", 0) for call in ("'select', 99", "'get'", "{}")]
            )

    def counts(wire):
        failures = {name: value.partition("rejected")[2] for name, value in wire.info("commandstats").items()}
        return wire.info("errorstats"), [failures[f"cmdstat_{name}"] for name in ("eval", "select", "get")]

    assert counts(both[0]) == counts(both[1])


@pytest.mark.peers
def test_keys_in_a_cluster(servers):
    pair = servers.start_many(
        ["slotkeeper", REPORTED], cluster_enabled=True, cluster_require_full_coverage=False
    )
    for server in pair:
        server("CLUSTER", "ADDSLOTS", 1, 2)
    one, two = key_in(1), key_in(2)
    for server in pair:
        wait_until(lambda server=server: server.wire.ask("SET", one, 1) == "OK")
    lines = ["", "#!lua\n", "#!lua flags=allow-cross-slot-keys\n", "#!lua flags=no-cluster\n"]
    body = "return {redis.call('get', ARGV[1]), redis.call('get', ARGV[2])}"
    cases = [(0, one, one), (0, one, two), (1, two, one, one), (2, one, two), (0, one, key_in(3))]
    assert_agree(
        [server.wire for server in pair], [("EVAL", line + body, *case) for line in lines for case in cases]
    )


@pytest.mark.parametrize("replica_engine", ENGINES)
def test_effects_and_libraries_reach_a_replica(servers, replica_engine):
    primary, replica = start_pair(servers, ["slotkeeper", replica_engine])
    primary("FUNCTION", "LOAD", LIBRARY)
    primary("SADD", "set", *range(50))
    primary("FCALL", "pop", 1, "set")
    primary("EVAL", "redis.call('select', 3); redis.call('set', 'now', redis.call('time')[2])", 0)
    primary.wire.ask("EVAL", "redis.call('set', 'before an error', math.random()); error('stop')", 0)
    primary("SET", "still in database 0", 1)
    assert_same_data(primary, replica)
    assert primary("DBSIZE") == 3
    assert replica("FUNCTION", "LIST") == primary("FUNCTION", "LIST") != []


def test_set_repl_chooses_who_hears_of_a_write(servers):
    primary, replica = start_pair(servers, ["slotkeeper"] * 2, appendonly=True)
    names = ["ALL", "AOF", "REPLICA", "NONE"]
    script = "for _, to in ipairs(ARGV) do redis.set_repl(redis['REPL_' .. to]); redis.call('set', to, 1) end"
    primary("EVAL", script, 0, *names)
    primary("EVAL", SET, 0)
    wait_in_step(primary, replica)
    assert sorted(replica("KEYS", "*")) == [b"ALL", b"REPLICA", b"k"]
    primary.restart()
    assert sorted(primary("KEYS", "*")) == [b"ALL", b"AOF", b"k"]


def test_an_error_with_no_code_is_counted_as_err(both):
    for wire in both:
        wire.pipeline([("CONFIG", "RESETSTAT"), ("EVAL", "return {err='token'}", 0)])
        assert wire.info("errorstats") == {"errorstat_ERR": "count=1"}
