"""Publishing and subscribing, beside Redis."""

import random

import pytest

from tests.pubsub.support import drain, same_on_both
from tests.support.differential import SEEDS
from tests.support.waiting import wait_until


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
