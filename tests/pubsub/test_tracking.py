"""Client-side caching, beside Redis."""

import random

import pytest

from tests.pubsub.support import drain, same_on_both
from tests.support.waiting import wait_until
from tests.support.wire import Push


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
