"""What Redis has added or changed since 7.0, compared with the servers that have it."""

import random
import re

import pytest

from tests.commands.test_strings_and_keys import FAR, POOLS
from tests.replication.support import assert_same_data, start_pair, wait_in_step
from tests.support.differential import SEEDS, compare
from tests.support.peers import PEERS, REPORTED
from tests.support.servers import RELEASED
from tests.support.wire import Push, ReplyError

CONDITIONAL_WRITES = [
    "SET <key> <word> [EXAT <at>]",
    *["SET <key> <word> IFEQ <word> [GET] [KEEPTTL] [EXAT <at>]"] * 3,
    "SET <key> <word> XX ifeq <word>",
    "MSETEX 1 <key> <word> [NX|XX] [KEEPTTL] [PXAT <at_ms>]",
    "MSETEX 2|2|2|3|0 <key> <word> <key> <word> [EXAT <at>] [nx|XX]",
    "MSETEX 1 <key> <word> GET|PERSIST|EX",
    "MGET a b c d",
    "DEL|PEXPIRETIME <key>",
]
WORDS = {"word": ["", "x", "x", "7"]}


@pytest.fixture(scope="module", params=PEERS)
def peer(request, module_servers, needs_peers):
    return module_servers.start(request.param)


@pytest.mark.parametrize("seed", SEEDS)
def test_conditional_writes(beside, peer, seed):
    def any_error(reply):
        return "refused" if isinstance(reply, ReplyError) else reply

    # Valkey words MSETEX's errors in its own way.
    normalise = {"MSETEX": any_error} if peer.engine.startswith("valkey") else {}
    compare(*beside(peer), CONDITIONAL_WRITES, seed=seed, pools=POOLS | WORDS, normalise=normalise)


def test_the_keys_of_conditional_writes(beside, module_servers, needs_peers):
    templates = [
        "COMMAND GETKEYSANDFLAGS SET k v [IFEQ v] [GET]",
        "COMMAND GETKEYSANDFLAGS MSETEX 0|1|2|3|x a 1 [b 2] [NX]",
    ]
    compare(*beside(module_servers.start("redis-8")), templates, seed=0, steps=100, damage=0)


@pytest.mark.parametrize("engine", ["redis", RELEASED])
def test_an_older_replica_and_an_older_reader_of_the_log_get_conditional_writes(servers, engine):
    primary, replica = start_pair(servers, ("slotkeeper", engine), appendonly=True)
    writes = [
        f"MSETEX 3 a 1 b 2 c 3 NX EXAT {FAR}",
        "MSETEX 2 a 4 b 5 XX KEEPTTL",
        "MSETEX 2 d 6 e 7",
        "MSETEX 1 f 8 EX 100000",
        "SET a GET IFEQ 4 KEEPTTL",
        "SET b 9 IFEQ 5",
        f"SET d 10 IFEQ 6 GET PXAT {FAR}000",
        "SET e 11 IFEQ other",
    ]
    replies = primary.wire.pipeline([write.split() for write in writes])
    assert replies == [1, 1, 1, 1, "OK", "OK", b"6", None]
    assert_same_data(primary, replica)
    reads = [("MGET", *"abcdef"), *(("PEXPIRETIME", key) for key in "abcdef")]
    expected = primary.wire.pipeline(reads)
    assert replica.wire.pipeline(reads) == expected
    primary.stop()
    assert servers.start(engine, folder=primary.folder, appendonly=True).wire.pipeline(reads) == expected


@pytest.mark.parametrize("seed", SEEDS)
def test_ranks_bit_ranges_and_waits_in_scripts(both_today, seed):
    templates = [
        "ZADD <key> {<float> <word>}",
        *["ZRANK|ZREVRANK <key> <word> [WITHSCORE|withscore|WITHSCORES]"] * 2,
        "LPOS <key> 1 RANK 1|-9223372036854775807|-9223372036854775808",
        "SETBIT|RPUSH <key> 9 1",
        "BITCOUNT <key> [0|-1|x 1|-2|x [BIT|junk]]",
        "BITPOS <key> 0|1 [0|x [1|x [BIT|junk]]]",
        "EVAL <call> 0 BLPOP|BRPOP|BZPOPMIN|BZPOPMAX <key> 0",
        "EVAL <call> 0 BLMOVE <key> <key> LEFT RIGHT 0",
        "EVAL <call> 0 XREAD BLOCK 0 STREAMS missing $",
        "EVAL <call> 0 WAIT 1 0",
        "EVAL <call> 0 WAITAOF 0|1 0|1 0",
        "WAITAOF 0|0|1|2|x 0|0|-1|x 1|1|-1|x",
    ]
    pools = WORDS | {"call": ["return redis.pcall(unpack(ARGV))"]}
    compare(*both_today, templates, seed=seed, pools=pools, damage=0)


def test_small_values_have_the_encodings_of_redis(both_today):
    requests = [("SADD", "numbers", 1), ("SADD", "words", "a"), ("SADD", "many", "a", *range(200))]
    requests += [("RPUSH", "short", "a"), ("RPUSH", "long", *["x" * 100] * 200)]
    requests += [("OBJECT", "ENCODING", key) for _, key, *_ in requests]
    ours, theirs = (wire.pipeline(requests) for wire in both_today)
    assert ours == theirs


def test_a_score_is_written_with_the_fewest_digits_and_the_exponent_of_redis(db, reported):
    def texts(wire, scores):
        wire("DEL", "z")
        wire("ZADD", "z", *(word for name, score in enumerate(scores) for word in (score, name)))
        return wire("ZMSCORE", "z", *range(len(scores)))

    digits = ("1", "-1.5", "1.2345", "-1.2345678901")
    scores = [f"{number}e{power}" for number in digits for power in (*range(-12, 21), -300, 300)]
    scores += ["inf", "-inf", 2**62, 5e-324, 1.7976931348623157e308]
    assert texts(db, scores) == texts(reported.wire, scores)

    chance = random.Random(0)
    scores = [chance.uniform(-1, 1) * 10.0 ** chance.randint(-30, 30) for _ in range(2000)]
    ours = texts(db, scores)
    assert list(map(float, ours)) == scores
    assert not any(re.search(rb"\.\d*0(e|$)", text) for text in ours)


def test_scan_deletes_the_expired_keys_that_it_meets(servers):
    primary, replica = start_pair(servers)
    primary("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    primary.wire.pipeline([("MSETEX", 2, "a", 1, "b", 2, "PX", 1), ("SET", "c", 3), ("DEBUG", "SLEEP", 0.01)])
    wait_in_step(primary, replica)
    assert (replica("SCAN", 0), replica("DBSIZE")) == ([b"0", [b"c"]], 3)
    assert (primary("SCAN", 0), primary("DBSIZE")) == ([b"0", [b"c"]], 1)
    wait_in_step(primary, replica)
    assert replica("DBSIZE") == 1


def test_a_client_that_publishes_to_itself_gets_its_reply_first(node):
    with node.connect(protocol=3) as wire:
        wire("SUBSCRIBE", "news")
        assert wire.pipeline([("MULTI",), ("PUBLISH", "news", "x"), ("EXEC",)]) == ["OK", "QUEUED", [1]]
        assert wire.read() == Push([b"message", b"news", b"x"])


def test_scripts_that_only_eval_has_brought_make_way_for_newer_ones(servers, needs_peers):
    def survivors(server):
        shas = server.wire.pipeline([("SCRIPT", "LOAD", f"return {number}") for number in range(4)])
        server("SCRIPT", "FLUSH")
        server("SCRIPT", "LOAD", "return 0")
        server.wire.pipeline([("EVAL", f"return {number}", 0) for number in range(4)])
        server("EVALSHA", shas[1], 0)
        server.wire.pipeline([("EVAL", f"return {number}", 0) for number in range(4, 502)])
        return server("SCRIPT", "EXISTS", *shas), server.info()["evicted_scripts"]

    ours, theirs = map(survivors, servers.start_many(["slotkeeper", REPORTED]))
    assert ours == theirs == ([1, 1, 0, 1], "1")
