"""Pub/sub, keyspace notifications and client-side caching: the same scenes play out alike on Redis."""

import random

import pytest

from tests.support.differential import SEEDS
from tests.support.waiting import wait_until
from tests.support.wire import Push, ReplyError


def drain(wire):
    """Everything that the server has sent so far."""
    wire.send("PING", "fence")
    received = []
    while (reply := wire.read()) not in (b"fence", [b"pong", b"fence"]):
        received.append((type(reply), reply))
    return received


def same_on_both(scene, *servers):
    ours, theirs = map(scene, servers)
    assert ours == theirs
    return ours


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("seed", SEEDS)
def test_subscriptions(node, reference, protocol, seed):
    names = ["a", "ab", "b", "a*", "?"]
    verbs = ["SUBSCRIBE", "UNSUBSCRIBE", "PSUBSCRIBE", "PUNSUBSCRIBE", "SSUBSCRIBE", "SUNSUBSCRIBE"]

    def scene(server):
        rng, transcript = random.Random(seed), []
        wait_until(lambda: not server("CLIENT", "LIST", "TYPE", "pubsub"), "earlier subscribers to go")
        with server.connect(protocol=protocol) as one, server.connect(protocol=protocol) as other:
            for _ in range(300):
                wire, topics = rng.choice((one, other)), rng.sample(names, 2)
                requests = [[verb, *topics] for verb in verbs] + [
                    ["PUBLISH", topics[0], "hi"],
                    ["SPUBLISH", "a", "hi"],
                ]
                requests += [
                    ["PUBSUB", "NUMSUB", *topics],
                    ["PUBSUB", "SHARDNUMSUB", *topics],
                    ["PUBSUB", "NUMPAT"],
                ]
                wire.send(*rng.choice([*requests, ["GET", "k"], ["PUBSUB", "CHANNELS", "?b"]]))
                # The order in which patterns match is not promised.
                transcript += [sorted(drain(each), key=repr) for each in (wire, one, other)]
                transcript.append(server("PUBLISH", rng.choice(names), "news"))
        return transcript

    same_on_both(scene, node, reference)


def test_unsubscribing_from_nothing_and_reset(both):
    def scene(wire):
        for words in (
            ["UNSUBSCRIBE"],
            ["SUBSCRIBE", "a"],
            ["PUNSUBSCRIBE"],
            ["UNSUBSCRIBE"],
            ["PSUBSCRIBE", "b"],
        ):
            wire.send(*words)
        for words in (
            ["RESET"],
            ["PUBLISH", "b", "x"],
            ["CLIENT", "REPLY", "OFF"],
            ["SUBSCRIBE", "c"],
            ["RESET"],
        ):
            wire.send(*words)
        return drain(wire)

    same_on_both(scene, *both)


def test_a_subscriber_that_does_not_read_is_dropped(servers):
    server = servers.start(client_output_buffer_limit="pubsub 1mb 0 0")
    server.connect()("SUBSCRIBE", "firehose")
    receivers = [server("PUBLISH", "firehose", b"x" * 2**20) for _ in range(64)]
    assert (receivers[0], receivers[-1]) == (1, 0)


WRITES = """
    SET s 1; SET s 2 EX 100; INCR s; INCRBYFLOAT s 1; APPEND s x; SETRANGE s 0 y; PERSIST s; SETBIT s 1 1;
    GETDEL s; GET s; MSET a 1 b 2; RENAME a c; COPY c d; MOVE d 1; EXPIRE b -1; PFADD p x;
    RPUSH l 3 1 2 4 5; LPUSH l 6; LSET l 0 7; LINSERT l BEFORE 1 8; LREM l 1 8; LTRIM l 0 4; SORT l STORE m;
    LMOVE l m LEFT RIGHT; RPOP l 9; SADD t a b c; SMOVE t u a; SUNIONSTORE v t u; SINTERSTORE v t t;
    SDIFFSTORE v t u; SPOP u; HSET h f 1; HINCRBY h f 1; HINCRBYFLOAT h f 1; HDEL h f;
    ZADD z 1 a 2 b 3 c 4 d 5 e 6 f; ZINCRBY z 1 f; ZUNIONSTORE y 1 z; ZINTERSTORE y 1 z; ZDIFFSTORE y 1 z;
    ZRANGESTORE y z 0 1; ZPOPMIN z; ZPOPMAX z; ZREM z b; ZREMRANGEBYSCORE z 3 3; ZREMRANGEBYRANK z 0 0;
    ZREMRANGEBYLEX z - +; GEOADD g 1 1 a; GEORADIUS g 1 1 9 km STORE y;
    GEOSEARCHSTORE y g FROMLONLAT 1 1 BYRADIUS 9 km; XADD x 1 f v; XADD x 2 f v; XGROUP CREATE x g 0;
    XGROUP CREATECONSUMER x g c; XGROUP SETID x g 1; XGROUP DELCONSUMER x g c; XGROUP DESTROY x g; XDEL x 1;
    XTRIM x MAXLEN 0; XSETID x 9; UNLINK x
"""


def test_keyspace_notifications(servers):
    def scene(server):
        listener, heard = server.connect(), {}
        listener("PSUBSCRIBE", "__key*")
        for classes in ("KEA", "K$", "Egl", "Ksh", "Ezt", "Enm", "A", ""):
            server.wire.pipeline([("FLUSHALL",), ("CONFIG", "SET", "notify-keyspace-events", classes)])
            for line in WRITES.split(";"):
                server(*line.split())
                heard[classes, line] = drain(listener)
        server("CONFIG", "SET", "notify-keyspace-events", "Ex")
        server("SET", "brief", "x", "PX", 1)
        return heard | {"expiry": listener.read()}

    heard = same_on_both(scene, *servers.start_many(["slotkeeper", "redis"]))
    assert heard["expiry"] == [b"pmessage", b"__key*", b"__keyevent@0__:expired", b"brief"]


@pytest.mark.parametrize(
    "modes", ["", "NOLOOP", "OPTIN", "OPTOUT", "BCAST", "BCAST NOLOOP PREFIX a PREFIX b"]
)
def test_invalidations(node, reference, modes):
    def scene(server):
        rng, transcript = random.Random(1), []
        server("FLUSHALL")
        with server.connect(protocol=3) as cache:
            cache("CLIENT", "TRACKING", "on", *modes.split())
            for _ in range(200):
                key = rng.choice("abc")
                exception = ["CLIENT", "CACHING", "yes" if modes == "OPTIN" else "no"]
                requests = [
                    [["GET", key]],
                    [["GET", key]],
                    [exception, ["GET", key]],
                    [["SET", key, 1]],
                    [["DEL", key]],
                ]
                requests.append([["MULTI"], ["GET", key], ["SET", key, 2], ["EXEC"]])
                requests += [[["EVAL_RO", body, 1, key]] for body in ("", "redis.call('get', KEYS[1])")]
                for words in rng.choice(requests):
                    cache.send(*words)
                # Broadcasts leave at the end of the server's turn, which may be behind the first fence.
                transcript += drain(cache) + drain(cache)
                server(*rng.choice([["SET", key, 3], ["PING"], ["PING"], ["PING"]]))
                transcript += drain(cache) + drain(cache)
            server("FLUSHALL")
            return transcript + drain(cache)

    transcript = same_on_both(scene, node, reference)
    assert (Push, [b"invalidate", [b"a"]]) in transcript
    assert transcript[-1] == (Push, [b"invalidate", None])


def test_invalidations_can_be_redirected_and_the_break_is_reported(node, reference):
    def scene(server):
        with server.connect(protocol=3) as cache, server.connect() as listener:
            target = listener("CLIENT", "ID")
            listener("SUBSCRIBE", "__redis__:invalidate")
            cache.pipeline([("CLIENT", "TRACKING", "on", "REDIRECT", target), ("MGET", "a", "b")])
            server("SET", "a", 1)
            message = listener.read()
            server("CLIENT", "KILL", "ID", target)
            server("SET", "b", 1)
            assert cache.read() == [b"tracking-redir-broken", target]
            return message, dict(cache("CLIENT", "TRACKINGINFO"))[b"flags"]

    same_on_both(scene, node, reference)


def test_a_full_tracking_table_invalidates_its_oldest_keys(servers):
    server = servers.start(tracking_table_max_keys=2)
    cache = server.connect(protocol=3)
    cache.pipeline([("CLIENT", "TRACKING", "on"), ("MGET", "a", "b", "c")])
    assert drain(cache) == [(Push, [b"invalidate", [b"a"]])]
    assert server.info()["tracking_total_keys"] == "2"
    cache.close()
    wait_until(lambda: server.info()["tracking_total_keys"] == "0", "the table to be dropped")


def test_a_pause_holds_writes_until_it_is_lifted(servers):
    server = servers.start()
    writer = server.connect()
    server("CLIENT", "PAUSE", 600_000, "WRITE")
    writer.send("SET", "k", 1)
    wait_until(lambda: server.info()["blocked_clients"] == "1", "the write to wait")
    assert server("GET", "k") is None
    server("CLIENT", "UNPAUSE")
    assert writer.read() == "OK"


def test_a_blocked_client_can_be_released(node):
    with node.connect() as waiter:
        waiter_id = waiter("CLIENT", "ID")
        waiter.send("BLPOP", "nothing", 0)
        wait_until(lambda: node("CLIENT", "UNBLOCK", waiter_id, "ERROR"), "the client to block")
        assert waiter.read() == ReplyError("UNBLOCKED client unblocked via CLIENT UNBLOCK")
