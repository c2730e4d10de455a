"""Generated commands of these families get the same replies from Redis."""

import re

import pytest

from tests.support.differential import SEEDS, compare, unordered
from tests.support.wire import Map, Other, Status


def words_of(text):
    return text.split()


def without(*fields):
    """A normaliser that blanks the value after each of these names, at any depth."""

    def tidy(reply):
        if not isinstance(reply, list | tuple):
            return reply
        items = [tidy(item) for item in reply]
        return type(reply)(
            None if place and reply[place - 1] in fields else item for place, item in enumerate(items)
        )

    return tidy


def as_pairs(reply):
    return Map(zip(reply[::2], reply[1::2], strict=True)) if type(reply) is list else reply


OPTIONS = words_of("""
    maxmemory-samples MAXMEMORY-POLICY hz timeout lfu-log-factor slave-ignore-maxmemory protected-mode
    notify-keyspace-events client-output-buffer-limit proto-max-bulk-len slowlog-log-slower-than
    latency-tracking-info-percentiles shutdown-on-sigint databases dir acl-pubsub-default nonsense
""")
VALUES = words_of("""
    yes NO 1000 0600 -1 2gb 1mb 7k 99999999999 noeviction KEA Eg$n Kx allchannels 99.5 101
""")
VALUES += ["1 50", "now save", "save nosave", "pubsub 1gb 2gb 3", "master 1 1 1", "slave x 0 0", "default"]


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


@pytest.mark.parametrize("seed", SEEDS)
def test_client(node, reference, seed):
    templates = [
        "CLIENT SETNAME <value>",
        "CLIENT GETNAME|GETREDIR|TRACKINGINFO|UNPAUSE|nonsense",
        "CLIENT NO-EVICT on|OFF|maybe",
        "CLIENT TRACKING on|on|off [BCAST] [OPTIN|OPTOUT] [NOLOOP] [PREFIX x|y|xy] [REDIRECT 999999]",
        "CLIENT CACHING yes|no",
        "CLIENT KILL {ID|TYPE|USER|ADDR|LADDR|SKIPME 999999|0|master|slave|nobody}",
        "CLIENT LIST TYPE|ID 999999|pubsub|junk",
        "CLIENT UNBLOCK 999999 [TIMEOUT|error]",
        "CLIENT PAUSE 0|-1 [WRITE|all]",
        "AUTH [default|nobody] secret",
        "HELLO 1|4|x",
        "SLOWLOG GET 0|-2",
        "LATENCY HISTORY|GRAPH|RESET command",
        "MEMORY USAGE missing [SAMPLES <int>]",
        "MODULE LIST",
    ]

    def drop_slow_commands(reply):
        return [] if type(reply) is list else reply

    def drop_listing(reply):
        return "a listing" if isinstance(reply, bytes) and b" addr=" in reply else reply

    normalise = {"HELLO": without(b"id"), "SLOWLOG": drop_slow_commands, "CLIENT": drop_listing}
    # In RESP3, invalidations would come between the replies.
    with node.connect() as ours, reference.connect() as theirs:
        compare(ours, theirs, templates, seed=seed, normalise=normalise)


RULES = words_of("""
    on off nopass resetpass reset >one >two <one #bad ~* ~a* %R~b* %W~b* %RW~c %X~d resetkeys &* &news.*
    resetchannels +@all -@all +@read -@write +@pubsub +@nothing +get -get +set +mget +config -config|set
    +config|get +config|x +select|0 +get| +client|id|x +nonsense ()
    clearselectors sanitize-payload junk
""")
REQUESTS = [
    "GET <key>",
    "SET <key> 1 [GET]",
    "MGET {<key>}",
    "DEL <key>",
    "RENAME <key> <key>",
    "STRLEN <key>",
]
REQUESTS += [
    "SELECT 0|1",
    "CONFIG GET|SET x y",
    "PUBLISH|SPUBLISH news.a|other x",
    "PSUBSCRIBE news.*|news.a*",
    "AUTH x",
]


@pytest.mark.parametrize("seed", SEEDS)
def test_acl(both, seed):
    def tidy(reply):
        # Redis 7.0 shows command rules in an order of its hash table's choosing.
        return without(b"commands")(reply)

    templates = ["ACL SETUSER u|v {<rule>}", "ACL SETUSER u|v <rule>"] * 6 + [
        f"ACL DRYRUN u|v {r}" for r in REQUESTS
    ]
    templates += [
        "ACL GETUSER u|v",
        "ACL GETUSER u",
        "ACL USERS|WHOAMI",
        "ACL DELUSER v|default",
        "ACL GENPASS 0|4097",
    ]
    for wire in both:
        wire("ACL", "DELUSER", "u", "v")
    pools = {"rule": [*RULES, "(+get ~b*)", "(+set %W~a*)", "(+publish &other)", "(on)"]}
    compare(*both, templates, seed=seed, steps=2500, pools=pools, normalise={"ACL": tidy}, damage=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_command_getkeys(both, seed):
    requests = [
        "GET|DEL|MSET|RENAME|PING|SPUBLISH|nonsense {<key>}",
        "SET k v [GET]",
        "OBJECT ENCODING|nonsense {<key>}",
    ]
    templates = [f"COMMAND GETKEYS|GETKEYSANDFLAGS {request}" for request in requests]
    templates += ["COMMAND LIST FILTERBY PATTERN|ACLCAT|MODULE|junk CLIENT*|pubsub|transaction"]
    compare(*both, templates, seed=seed, steps=400, normalise={"COMMAND": unordered}, damage=0)


def test_hello(both):
    for words in (
        ["HELLO"],
        ["CLIENT", "TRACKINGINFO"],
        ["HELLO", 3, "SETNAME", "me"],
        ["CLIENT", "GETNAME"],
        ["HELLO", 2, "AUTH", "x"],
        ["RESET"],
    ):
        ours, theirs = (without(b"id")(wire.ask(*words)) for wire in both)
        assert (type(ours), ours) == (type(theirs), theirs)


def test_client_info_has_the_same_fields_and_states(both):
    def describe(wire):
        wire.pipeline([("CLIENT", "SETNAME", "me"), ("SELECT", 3), ("CLIENT", "NO-EVICT", "on")])
        wire("CLIENT", "TRACKING", "on", "BCAST")
        reply = wire("CLIENT", "INFO")
        fields = re.findall(rb"(\S+)=(\S*)", reply.text[4:] if isinstance(reply, Other) else reply)
        kept = b"name flags db sub psub ssub multi cmd user redir resp".split()
        return [(name, value if name in kept else None) for name, value in fields]

    assert describe(both[0]) == describe(both[1])


@pytest.mark.parametrize(
    "container", ["acl", "client", "command", "config", "latency", "memory", "module", "pubsub", "slowlog"]
)
def test_help_is_a_list_of_lines(db, container):
    lines = db(container, "HELP")
    assert lines[0].startswith(f"{container.upper()} <subcommand>")
    assert all(isinstance(line, Status) and line.strip() for line in lines)
