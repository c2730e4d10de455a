"""INFO and MEMORY STATS have Redis's fields, and each follows what it names."""

import re
from contextlib import suppress

import pytest

from tests.persistence.datasets import wait_for_info
from tests.replication.support import start_pair, wait_in_step
from tests.support.peers import REPORTED
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until

# The node has nothing that these could measure.
LEFT_OUT = """
    redis_build_id gcc_version atomicvar_api monotonic_clock allocator_rss_ratio allocator_rss_bytes
    current_cow_peak current_cow_size current_cow_size_age module_fork_in_progress module_fork_last_cow_size
    io_threaded_reads_processed io_threaded_writes_processed reply_buffer_shrinks reply_buffer_expands
    allocator_muzzy mem_overhead_db_hashtable_rehashing eventloop_cycles eventloop_duration_sum
    eventloop_duration_cmd_sum instantaneous_eventloop_cycles_per_sec instantaneous_eventloop_duration_usec
"""


def figure(server, field):
    return float(server.info()[field].rstrip("%"))


@pytest.mark.peers
def test_info_has_the_fields_of_redis_and_writes_numbers_alike(servers):
    ours, theirs = (server.info() for server in servers.start_many(["slotkeeper", REPORTED], appendonly=True))
    assert theirs.keys() - ours.keys() == set(LEFT_OUT.split())
    numeric = [name for name in ours if re.fullmatch(r"-?\d{1,20}(\.\d+%?)?", theirs.get(name, ""))]
    forms = [{name: re.sub(r"-?\d+", "0", info[name]) for name in numeric} for info in (ours, theirs)]
    assert forms[0] == forms[1]


def test_memory_stats_has_the_fields_of_redis_in_its_order(node, reported):
    def layout(server):
        server("SET", "k", "v", "EX", 1000)
        fields = server.connect(protocol=3)("MEMORY", "STATS")
        left_out = (b"allocator-rss", b"allocator.muzzy")
        return [(name, type(value)) for name, value in fields if not name.startswith(left_out)]

    assert layout(node) == layout(reported)


@pytest.mark.peers
def test_what_clients_wait_for_is_counted_as_in_redis(servers):
    def counts(server):
        server("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
        server.connect()("WATCH", "a", "b")
        server.connect()("SUBSCRIBE", "news")
        server.connect().send("BLPOP", "a", "b", 0)
        server.connect().send("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", "s", ">")
        wait_for_info(server, blocked_clients="2")
        server.connect()("SUBSCRIBE", "other")
        server("CONFIG", "SET", "client-output-buffer-limit", "pubsub 1000 0 0")
        server("PUBLISH", "other", "x" * 20_000_000)
        server("CONFIG", "SET", "client-query-buffer-limit", "1mb")
        with suppress(OSError):
            server.connect().socket.sendall(b"*1\r\n$3000000\r\n" + bytes(2_000_000))
        wait_for_info(server, client_query_buffer_limit_disconnections="1")
        info = server.info()
        return {
            name: info[name] for name in info if re.search("watch|blocking|pubsub_clients|_disconn", name)
        }

    ours, theirs = map(counts, servers.start_many(["slotkeeper", REPORTED]))
    assert ours == theirs


def test_the_overhead_is_that_of_the_tables(node, db):
    db.pipeline([("SET", number, "v", "EX", 1000) for number in range(1000)])
    stats = dict(node.connect(protocol=3)("MEMORY", "STATS"))
    main, expires = (size for _, size in stats[b"db.0"])
    assert min(main, expires) >= 8 * 1000
    assert stats[b"overhead.total"] == stats[b"startup.allocated"] + main + expires
    assert 0 < stats[b"dataset.bytes"] == stats[b"total.allocated"] - stats[b"overhead.total"]


def test_stale_keys_show_until_the_sweep_has_taken_them(servers):
    server = servers.start()
    server("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    server.wire.pipeline([("SET", "brief", 1, "PX", 1), ("SET", "lasting", 1, "EX", 1000)])
    wait_for_info(server, expired_stale_perc="50.00")
    server("EVAL", "for i = 1, 100000 do redis.call('SET', i, 1, 'PX', 1) end", 0)
    server("DEBUG", "SET-ACTIVE-EXPIRE", 1)
    wait_for_info(server, expired_keys="100001", expired_stale_perc="0.00")
    counters = ("expired_time_cap_reached_count", "expire_cycle_cpu_milliseconds")
    assert all(figure(server, name) > 0 for name in counters)
    server("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    server("CONFIG", "RESETSTAT")
    assert [figure(server, name) for name in counters] == [0, 0]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_time_over_the_memory_limit_is_counted(servers, engine):
    server = servers.start(engine)
    server("CONFIG", "SET", "maxmemory", 1)
    wait_until(lambda: figure(server, "current_eviction_exceeded_time") > 0, "the clock to run")
    server("CONFIG", "SET", "maxmemory", "1gb")
    wait_for_info(server, current_eviction_exceeded_time="0")
    assert figure(server, "total_eviction_exceeded_time") > 0


def test_a_snapshot_shows_its_progress(servers):
    def caught_midway():
        _, info = server.wire.ask("BGSAVE"), server.info()
        return int(info["current_save_keys_processed"]) and info

    server = servers.start()
    server("DEBUG", "POPULATE", 100_000, "key", 200)
    info = wait_until(caught_midway)
    written = int(info["current_save_keys_processed"])
    assert info["current_save_keys_total"] == "100000"
    assert float(info["current_fork_perc"]) == pytest.approx(written / 1000, abs=0.01)


@pytest.mark.parametrize("engine", ENGINES)
def test_checked_payloads_and_values_freed_later_are_counted(servers, engine):
    server = servers.start(engine, sanitize_dump_payload="yes")
    server("HSET", "small", "field", "value")
    server("RESTORE", "copy", 0, server("DUMP", "small"))
    assert server.info()["dump_payload_sanitizations"] == "1"
    server("SADD", "large", *(f"member{number}" for number in range(20_000)))
    server("UNLINK", "large")
    wait_for_info(server, lazyfreed_objects="1")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_replica_counts_its_traffic_its_own_deadlines_and_the_writes_that_fail(servers, engine):
    primary, replica = start_pair(servers, [engine, engine], replica_read_only="no")
    replica("SET", "mine", "text", "EX", 1000)
    assert replica.info()["slave_expires_tracked_keys"] == "1"
    primary("LPUSH", "mine", "item")
    wait_in_step(primary, replica)
    assert replica.info()["unexpected_error_replies"] == "1"

    def both_see_traffic():
        primary("SET", "k", "v" * 10_000)
        sent = figure(primary, "instantaneous_output_repl_kbps")
        return min(sent, figure(replica, "instantaneous_input_repl_kbps")) > 5

    wait_until(both_see_traffic)
    assert figure(primary, "mem_total_replication_buffers") >= 10_000


def test_client_info_counts_the_words_of_the_request(both):
    ours, theirs = (re.search(r"argv-mem=\d+", repr(wire("CLIENT", "INFO")))[0] for wire in both)
    assert ours == theirs


@pytest.mark.parametrize("value", ["text", 12345, "a" * 1000], ids=["plain", "number", "compressed"])
def test_debug_object_has_the_fields_that_clients_parse(both, value):
    for wire in both:
        wire("SET", "k", value)
    ours, theirs = (dict(re.findall(r"(\w+):(\w+)", wire("DEBUG", "OBJECT", "k"))) for wire in both)
    assert ours.keys() >= theirs.keys()
    # DUMP adds a type, a version and a checksum.
    assert int(ours["serializedlength"]) == len(both[0]("DUMP", "k")) - 11
    assert int(ours["lru"]) == pytest.approx(int(theirs["lru"]), abs=60)
