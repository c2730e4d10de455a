"""What generated commands seldom reach: large values, chance, limits and the options of the packed forms."""

import random
from collections import Counter

import pytest

from slotkeeper_node.commands.geo.area import Shape, places_within
from slotkeeper_node.commands.geo.grid import MOST_LATITUDE, Position
from slotkeeper_node.store.sorted_set import SortedSet
from tests.support.wire import ReplyError

MEMBERS = [b"member:%d" % number for number in range(1000)]
FILLS = {
    "H": ("HSET", "key", *(word for member in MEMBERS for word in (member, 1))),
    "S": ("SADD", "key", *MEMBERS),
    "Z": ("ZADD", "key", *(word for member in MEMBERS for word in (1, member))),
}
RANDOM_COMMANDS = ["HRANDFIELD", "SRANDMEMBER", "ZRANDMEMBER"]


@pytest.mark.parametrize("kind", FILLS)
def test_a_scan_returns_everything_in_small_steps(db, kind):
    db(*FILLS[kind])
    cursor, seen = 0, []
    while cursor != b"0":
        cursor, words = db(f"{kind}SCAN", "key", cursor, "COUNT", 10)
        assert len(words) < 100
        seen += words if kind == "S" else words[::2]
    assert sorted(seen) == sorted(MEMBERS)


@pytest.mark.parametrize("growth", [0, 10, 1000])
def test_a_scan_of_a_small_set_of_words_goes_by_count_and_misses_nothing_as_it_grows(db, growth):
    first = {b"word-%d" % number for number in range(65)}
    db("SADD", "key", *first)
    cursor, seen = db("SSCAN", "key", 0, "COUNT", 20)
    assert len(seen) == 20
    for number in range(growth):
        db("SADD", "key", f"later-{number}")
    while cursor != b"0":
        cursor, members = db("SSCAN", "key", cursor, "COUNT", 20)
        seen += members
    assert set(seen) >= first
    assert growth == 1000 or len(seen) == len(set(seen))


@pytest.mark.parametrize("name", RANDOM_COMMANDS)
@pytest.mark.parametrize("count", [5, 300, 900, 1000, 2000])
def test_a_positive_count_picks_different_members(db, name, count):
    db(*FILLS[name[0]])
    picked = db(name, "key", count)
    assert len(set(picked) & set(MEMBERS)) == len(picked) == min(count, len(MEMBERS))


def test_a_negative_count_picks_evenly(db):
    db("HSET", "key", "a", 1, "b", 2)
    words = db("HRANDFIELD", "key", -2000, "WITHVALUES")
    picks = Counter(zip(words[::2], words[1::2], strict=True))
    assert picks.keys() == {(b"a", b"1"), (b"b", b"2")}
    assert min(picks.values()) > 750


@pytest.mark.parametrize("name", RANDOM_COMMANDS)
def test_endless_repeats_are_refused(db, name):
    db(*FILLS[name[0]])
    assert db.ask(name, "key", -(10**12)) == ReplyError("ERR value is out of range")


def test_repeats_of_a_long_member_are_refused(db):
    db("SADD", "key", "x" * 2**20)
    assert db.ask("SRANDMEMBER", "key", -1000) == ReplyError("ERR value is out of range")


def test_spop_returns_what_it_removes(db):
    db(*FILLS["S"])
    popped = [db("SPOP", "key"), *db("SPOP", "key", 10), *db("SPOP", "key", 900)]
    assert sorted(popped + db("SMEMBERS", "key")) == sorted(MEMBERS)


def test_algebra_takes_any_number_of_keys(db):
    db("SADD", "key", "a", "b")
    keys = ["key"] * 50_000
    assert db("SINTERCARD", len(keys), *keys) == 2
    assert db("ZINTER", len(keys), *keys, "WITHSCORES") == [b"a", b"50000", b"b", b"50000"]


def test_the_options_set_where_a_value_changes_form(servers):
    node = servers.start(hash_max_ziplist_value=3, zset_max_listpack_value=3)
    node("CONFIG", "SET", "hash-max-listpack-entries", 1, "zset-max-ziplist-entries", 1)
    node("CONFIG", "SET", "set-max-intset-entries", 1)
    for command, encoding in [
        ("HSET key abc abc", b"listpack"),
        ("HSET key abc abcd", b"hashtable"),
        ("HSET key a 1 b 2", b"hashtable"),
        ("ZADD key 1 abc", b"listpack"),
        ("ZADD key 1 abcd", b"skiplist"),
        ("ZADD key 1 a 2 b", b"skiplist"),
        ("SADD key 1", b"intset"),
        ("SADD key 1 2", b"listpack"),
    ]:
        assert (
            node.wire.pipeline([("DEL", "key"), command.split(), ("OBJECT", "ENCODING", "key")])[2]
            == encoding
        )


def test_sort_patterns_need_the_right_to_read_every_key(servers):
    node = servers.start()
    node("ACL", "SETUSER", "default", "resetkeys", "~list")
    node("RPUSH", "list", 2, 1)
    assert node("SORT", "list", "BY", "nosort") == [b"2", b"1"]
    for option in ("BY", "GET"):
        refusal = f"ERR {option} option of SORT denied due to insufficient ACL permissions."
        assert node.wire.ask("SORT", "list", option, "secret:*") == ReplyError(refusal)


@pytest.mark.parametrize(
    "words",
    [
        "SORT mine STORE mine STORE theirs",
        "SORT mine BY store STORE theirs",
        "GEORADIUS mine 0 0 1 m STORE mine STORE theirs",
        "GEORADIUSBYMEMBER mine a 1 m STOREDIST store STOREDIST theirs",
    ],
)
def test_the_target_that_is_written_counts_as_a_key(db, words):
    assert b"theirs" in db("COMMAND", "GETKEYS", *words.split())


@pytest.mark.parametrize("seed", range(3))
def test_a_geo_search_misses_nothing_even_at_the_edges_of_the_map(seed):
    rng = random.Random(seed)

    def coordinate(extent):
        near_the_edge = extent - rng.choice([0, 0.001, 1]) * rng.random()
        return rng.choice([-1, 1]) * rng.choice([near_the_edge, rng.uniform(0, extent)])

    positions = [Position(coordinate(180), coordinate(MOST_LATITUDE)) for _ in range(400)]
    places = SortedSet((b"%d" % number, position.score()) for number, position in enumerate(positions))
    stored = {member: Position.from_score(score) for member, score in places.items()}
    for centre in positions[:150]:
        east, north = (10 ** rng.uniform(0, 7.5) for _ in range(2))
        shape = rng.choice([Shape(east, east, round=True), Shape(east, north, round=False)])
        inside = [
            member for member, spot in stored.items() if shape.distance_within(centre, spot) is not None
        ]
        assert sorted(place.member for place in places_within(places, centre, shape)) == sorted(inside)


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_places_are_those_that_a_whole_search_puts_first(db, seed):
    chance = random.Random(seed)
    longitude, latitude = chance.choice([(13, 52), (179.9, 0), (0, 80)])

    def somewhere():
        spread = 10 ** chance.uniform(-4, 0)
        return (longitude + chance.gauss(0, spread) + 180) % 360 - 180, latitude + chance.uniform(
            -1, 1
        ) * spread

    db("GEOADD", "key", *(word for number in range(3000) for word in (*somewhere(), number)))
    for _ in range(20):
        width, height, count = (
            10 ** chance.uniform(0, 4),
            10 ** chance.uniform(0, 4),
            chance.choice([1, 10, 400]),
        )
        area = chance.choice([("BYRADIUS", width), ("BYBOX", width, height)])
        search = ("GEOSEARCH", "key", "FROMLONLAT", *somewhere(), *area, "km", "ASC")
        assert db(*search, "COUNT", count) == db(*search)[:count]
