"""What commands do beside answering: keyspace events, the count of changes, and what replicas are sent."""

from dataclasses import replace

import pytest

from tests.commands.collections import families
from tests.commands.collections.test_blocking import WAITS, blocked, with_timeout
from tests.replication.support import assert_same_data, start_pair
from tests.support.differential import SEEDS
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until

FAMILIES = ["LISTS", "HASHES", "SETS", "SET_POPS", "SORTED_SETS", "NAMES", "SORT", "GEO", "BLOCKING"]


class Watched:
    """Answers each command with its effects in place of its reply."""

    def __init__(self, server):
        self._wire, self._listener = server.connect(), server.connect()
        self._listener("PSUBSCRIBE", "__keyspace@*")
        self._changes = 0

    def pipeline(self, commands):
        self._wire.pipeline(commands)
        self._effects()

    def ask(self, *words):
        self._wire.pipeline([("MULTI",), words, ("EXEC",)])
        return repr(self._effects())

    def _effects(self):
        self._listener.send("PING")
        events = [message[2:] for message in iter(self._listener.read, [b"pong", b""])]
        before, self._changes = (
            self._changes,
            int(self._wire.info("persistence")["rdb_changes_since_last_save"]),
        )
        return events, self._changes - before


@pytest.fixture(scope="module")
def watched(module_servers, needs_redis):
    return list(map(Watched, module_servers.start_many(ENGINES, notify_keyspace_events="KAn")))


@pytest.fixture(scope="module")
def pair(module_servers, needs_redis):
    """A node whose replica is Redis."""
    return start_pair(module_servers, ("slotkeeper", "redis"))


@pytest.mark.parametrize("seed", SEEDS[::2])
@pytest.mark.parametrize("name", FAMILIES)
def test_events_and_changes_are_those_of_redis(watched, name, seed):
    replace(getattr(families, name), normalise={}).compare(*watched, seed, steps=450)


class Leading:
    """Runs commands on a primary, where `Following` then finds the same data on its replica."""

    def __init__(self, primary):
        self.pipeline = primary.wire.pipeline

    def ask(self, *words):
        return self.pipeline([("MULTI",), words, ("EXEC",), ("DEBUG", "DIGEST"), ("WAIT", 1, 0)])[-2]


class Following:
    def __init__(self, replica):
        self._replica = replica

    def pipeline(self, _commands):
        """They arrive from the primary."""

    def ask(self, *_words):
        return self._replica("DEBUG", "DIGEST")


@pytest.mark.parametrize("seed", SEEDS[::2])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_replica_keeps_the_same_data(pair, name, seed):
    primary, replica = pair
    replace(getattr(families, name), normalise={}).compare(
        Leading(primary), Following(replica), seed, steps=300
    )


@pytest.mark.parametrize("count", [[], [3], [2500], [4999]])
def test_a_replica_loses_the_members_that_spop_picked(pair, count):
    primary, replica = pair
    primary("SADD", "drawn", *range(5000))
    primary("SPOP", "drawn", *count)
    assert_same_data(primary, replica)


@pytest.mark.parametrize(("request_", "write"), [wait[:2] for wait in WAITS], ids=lambda words: words[0])
def test_a_replica_loses_what_a_waiting_client_was_given(pair, request_, write):
    primary, replica = pair
    primary("FLUSHALL")
    with primary.connect() as waiter:
        waiter.send(*with_timeout(request_, 0))
        wait_until(lambda: blocked(primary), "the client to block")
        primary(*write)
        waiter.read()
    assert_same_data(primary, replica)
