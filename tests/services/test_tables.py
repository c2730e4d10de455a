"""The node's commands and options are those of Redis 7.0."""

from tests.support.wire import Map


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


def test_the_command_table_is_that_of_redis(node, reference):
    ours, theirs = command_table(node), command_table(reference)
    assert differences(ours, theirs) == []
    assert ours.keys() == theirs.keys()


def test_every_command_is_documented(node):
    docs = plain(node.connect(protocol=3)("COMMAND", "DOCS"))
    entries = [entry for top in docs.values() for entry in (top, *top.get(b"subcommands", {}).values())]
    assert len(entries) == len(node("COMMAND", "LIST"))
    assert [entry for entry in entries if not entry.get(b"summary", b"").endswith(b".")] == []
    assert docs[b"get"][b"arguments"] == [{b"name": b"key", b"type": b"string"}]


def test_every_option_of_redis_is_known_and_has_its_default(servers):
    folder = servers.new().folder
    pair = servers.start_many(["slotkeeper", "redis"], dir=folder)
    ours, theirs = (plain(server.connect(protocol=3)("CONFIG", "GET", "*")) for server in pair)
    del theirs[b"port"]
    assert differences(ours, theirs) == []
