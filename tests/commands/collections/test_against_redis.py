"""The same generated commands get the same replies from Slotkeeper and from Redis."""

import pytest

from tests.commands.collections import families
from tests.support.differential import SEEDS
from tests.support.servers import ENGINES

NEVER_PACKED = {"hash_max_ziplist_entries": 0, "set_max_intset_entries": 0, "zset_max_listpack_entries": 0}


class InTransaction:
    """Runs each command in a transaction of its own, where blocking commands answer at once."""

    def __init__(self, wire):
        self.pipeline = wire.pipeline

    def ask(self, *words):
        return self.pipeline([("MULTI",), words, ("EXEC",)])


@pytest.fixture(scope="module")
def unpacked(module_servers, needs_redis):
    return [server.wire for server in module_servers.start_many(ENGINES, **NEVER_PACKED)]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "name", ["LISTS", "HASHES", "SETS", "SET_POPS", "ORDERED", "SORTED_SETS", "NAMES", "SCANS", "SORT", "GEO"]
)
def test_small_values(both, name, seed):
    getattr(families, name).compare(*both, seed)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["HASHES", "SETS", "SORTED_SETS", "NAMES", "SCANS"])
def test_the_form_of_large_values(unpacked, name, seed):
    getattr(families, name).compare(*unpacked, seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_blocking_commands_that_may_not_wait(both, seed):
    families.BLOCKING.compare(*map(InTransaction, both), seed)


def test_a_coordinate_is_written_with_the_digits_of_redis(both_today):
    def lines(wire):
        wire("GEOADD", "places", 13.361389, 0.0001, "here")
        script = wire("EVAL", "redis.setresp(3); return redis.call('GEOPOS', 'places', 'here')", 0)
        wire.send("GEOPOS", "places", "here")
        wire.send("PING")
        return script, list(iter(wire.stream.readline, b"+PONG\r\n"))

    ours, theirs = map(lines, both_today)
    assert ours == theirs
