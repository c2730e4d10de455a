"""CONFIG, beside Redis."""

import pytest

from tests.support.differential import SEEDS, compare
from tests.support.wire import Map

pytestmark = pytest.mark.redis


def as_pairs(reply):
    return Map(zip(reply[::2], reply[1::2], strict=True)) if type(reply) is list else reply


OPTIONS = """
    maxmemory-samples MAXMEMORY-POLICY hz timeout lfu-log-factor slave-ignore-maxmemory protected-mode
    notify-keyspace-events client-output-buffer-limit proto-max-bulk-len slowlog-log-slower-than
    latency-tracking-info-percentiles shutdown-on-sigint databases dir acl-pubsub-default nonsense
""".split()  # noqa: SIM905
VALUES = """
    yes NO 1000 0600 -1 2gb 1mb 7k 99999999999 noeviction KEA Eg$n Kx allchannels 99.5 101
""".split()  # noqa: SIM905
VALUES += ["1 50", "now save", "save nosave", "pubsub 1gb 2gb 3", "master 1 1 1", "slave x 0 0", "default"]


def test_every_option_of_redis_is_known_and_has_its_default(servers):
    folder = servers.new().folder
    pair = servers.start_many(["slotkeeper", "redis"], dir=folder)
    ours, theirs = (dict(server.connect(protocol=3)("CONFIG", "GET", "*")) for server in pair)
    del theirs[b"port"]
    assert {name: ours.get(name) for name in theirs} == theirs


@pytest.mark.parametrize("seed", SEEDS)
def test_config(servers, seed):
    pair = [server.wire for server in servers.start_many(["slotkeeper", "redis"], dir=servers.new().folder)]
    templates = [
        "CONFIG SET <option> <setting> [<option> <setting>]",
        "CONFIG GET <option> [<some>]",
        "CONFIG REWRITE",
    ]
    pools = {"option": OPTIONS, "setting": VALUES, "some": ["lfu-*", "*-IGNORE-maxmemory", "h?", "[a]clfile"]}
    compare(*pair, templates, seed=seed, pools=pools, normalise={"CONFIG": as_pairs}, damage=0)
