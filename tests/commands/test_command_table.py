"""COMMAND describes the commands of Redis 7.4, and those that both Redis 8 and Valkey 9 have added."""

import re

import pytest

from tests.support.differential import SEEDS, compare, unordered
from tests.support.wire import Map, Status

# They come in the stream of a Valkey or Redis 8 primary, and a client cannot use them.
FROM_PRIMARIES = {"cluster|flushslot", "cluster|syncslots", "trimslots"}


def plain(reply):
    """Maps as dicts, and everything else as it is: the order of flags counts."""
    if isinstance(reply, Map):
        return {name: plain(value) for name, value in reply if name != b"notes"}
    return [plain(item) for item in reply] if isinstance(reply, list) else reply


def command_table(server):
    table = {}
    for *fields, subcommands in plain(server.connect(protocol=3)("COMMAND")):
        for name, *row in (fields, *(subcommand[:-1] for subcommand in subcommands)):
            columns = ("arity", "flags", "first key", "last key", "step", "categories", "tips", "key specs")
            table |= {(name.decode(), column): value for column, value in zip(columns, row, strict=True)}
    return table


def differences(ours, theirs):
    return [
        f"{key}: {ours.get(key)!r}, but {theirs.get(key)!r} in Redis"
        for key in theirs
        if ours.get(key) != theirs[key]
    ]


def test_the_command_table_is_that_of_redis(node, reported, module_servers):
    redis, valkey = map(command_table, module_servers.start_many(["redis-8", "valkey-9"]))
    shared = {key: value for key, value in redis.items() if key in valkey and key[0] not in FROM_PRIMARIES}
    # Redis 8 has corrected the flags of these.
    corrected = {key: value for key, value in shared.items() if re.match("hp?(expire|ttl|ersist)", key[0])}
    ours, theirs = command_table(node), shared | command_table(reported) | corrected
    assert differences(ours, theirs) == []
    assert {name for name, _ in ours.keys() - theirs.keys()} == FROM_PRIMARIES


@pytest.mark.parametrize("name", ["JSON.SET", "ft.search", "TS.ADD", "BF.ADD", "VSIM"])
def test_a_command_of_a_module_is_refused_as_such(db, name):
    assert db.ask(name, "key").message.endswith("does not support Redis modules")


def test_every_command_is_documented(node):
    docs = plain(node.connect(protocol=3)("COMMAND", "DOCS"))
    entries = [entry for top in docs.values() for entry in (top, *top.get(b"subcommands", {}).values())]
    assert len(entries) == len(node("COMMAND", "LIST"))
    assert [entry for entry in entries if not entry.get(b"summary", b"").endswith(b".")] == []
    assert docs[b"get"][b"arguments"] == [{b"name": b"key", b"type": b"string"}]


@pytest.mark.parametrize("seed", SEEDS)
def test_command_getkeys(both_today, seed):
    requests = [
        "GET|DEL|MSET|RENAME|PING|SPUBLISH|nonsense {<key>}",
        "SET k v [GET]",
        "OBJECT ENCODING|nonsense {<key>}",
    ]
    templates = [f"COMMAND GETKEYS|GETKEYSANDFLAGS {request}" for request in requests]
    templates += ["COMMAND LIST FILTERBY PATTERN|ACLCAT|MODULE|junk CLIENT*|pubsub|transaction"]
    compare(*both_today, templates, seed=seed, steps=400, normalise={"COMMAND": unordered}, damage=0)


@pytest.mark.parametrize(
    "container", ["acl", "client", "command", "config", "latency", "memory", "module", "pubsub", "slowlog"]
)
def test_help_is_a_list_of_lines(db, container):
    lines = db(container, "HELP")
    assert lines[0].startswith(f"{container.upper()} <subcommand>")
    assert all(isinstance(line, Status) and line.strip() for line in lines)


def test_commands_are_in_the_groups_of_redis(node, reported):
    def groups(docs):
        for name, entry in docs.items():
            yield name, entry[b"group"]
            yield from groups(entry.get(b"subcommands", {}))

    ours, theirs = (plain(server.connect(protocol=3)("COMMAND", "DOCS")) for server in (node, reported))
    assert differences(dict(groups(ours)), dict(groups(theirs))) == []
