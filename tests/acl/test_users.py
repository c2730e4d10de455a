"""Logging in, refusals, and the files that hold users."""

import pytest

from tests.replication.support import wait_blocked
from tests.support.peers import REPORTED
from tests.support.wire import Map, ReplyError


def refusals(server):
    entries = map(dict, server.connect(protocol=3)("ACL", "LOG"))
    return [(entry[b"reason"], entry[b"context"], entry[b"object"], entry[b"count"]) for entry in entries]


def logged_in(server, *credentials):
    wire = server.connect()
    wire("AUTH", *credentials)
    return wire


def assert_closed(wire):
    with pytest.raises(ConnectionError):
        wire("PING")


@pytest.mark.redis
def test_logging_in_goes_as_in_redis(servers):
    script = """GET k; HELLO 3; AUTH wrong; MULTI; EXEC; AUTH pw; GET k; AUTH no body; ACL WHOAMI; RESET;
        GET k; AUTH default pw; CONFIG SET requirepass new; GET k; AUTH pw; RESET; HELLO 2 AUTH default pw;
        AUTH new; QUIT"""
    pair = servers.start_many(["slotkeeper", "redis"], requirepass="pw")
    ours, theirs = (server.wire.pipeline([line.split() for line in script.split(";")]) for server in pair)
    assert ours == theirs
    assert ours[0] == ReplyError("NOAUTH Authentication required.")


@pytest.mark.peers
def test_refusals_are_worded_and_logged_as_in_redis(servers):
    def scene(server):
        server("ACL", "SETUSER", "app", "on", ">pw", "~app:*", "&news", "+@all", "-flushall")
        app = logged_in(server, "app", "pw")
        requests = [
            "FLUSHALL",
            "GET other",
            "GET other",
            "PUBLISH gossip x",
            "AUTH app wrong",
            "SORT app:l BY w*",
        ]
        replies = [
            app.ask(*line.split()) for line in [*requests, "MULTI", "DEL x", "EXEC", "MULTI", "GET app:1"]
        ]
        server("ACL", "SETUSER", "app", "-get")
        replies += app.pipeline([["EXEC"], ["EVAL", "return redis.pcall('set', 'x', 1)", 0]])
        totals = {
            name: count for name, count in server.info().items() if name.startswith("acl_access_denied")
        }
        entries = [dict(entry) for entry in server.connect(protocol=3)("ACL", "LOG")]
        assert all(10**12 < each[b"timestamp-created"] <= each[b"timestamp-last-updated"] for each in entries)
        return replies, refusals(server), totals, [list(entry) for entry in entries]

    ours, theirs = map(scene, servers.start_many(["slotkeeper", REPORTED]))
    assert ours == theirs


def test_a_repeated_refusal_keeps_its_entry(servers):
    server = servers.start()
    server.wire.pipeline([("AUTH", name, "wrong") for name in ("ann", "bob", "ann")])
    entries = map(dict, server.connect(protocol=3)("ACL", "LOG"))
    assert [(each[b"entry-id"], each[b"count"]) for each in entries] == [(0, 2), (1, 1)]


def test_a_right_that_is_lost_during_a_wait_is_lost_for_that_wait(servers):
    server = servers.start(user=["app", "on", "nopass", "~*", "+@all"])
    app = logged_in(server, "app", "any")
    app.send("BLPOP", "jobs", 0)
    wait_blocked(server, 1)
    server("ACL", "SETUSER", "app", "resetkeys")
    server("RPUSH", "jobs", "secret")
    assert app.read() == ReplyError("NOPERM No permissions to access a key")
    assert server("LLEN", "jobs") == 1


def test_a_password_rotates_under_an_open_connection(servers):
    server = servers.start(user=["app", "on", ">old", "~*", "+@all"])
    before = logged_in(server, "app", "old")
    server("ACL", "SETUSER", "app", ">new")
    logged_in(server, "app", "new")
    server("ACL", "SETUSER", "app", "<old")
    assert before("SET", "k", 1) == "OK"
    with pytest.raises(ReplyError, match="WRONGPASS"):
        logged_in(server, "app", "old")


def test_a_new_limit_reaches_a_client_that_had_none(servers):
    server = servers.start(user=["app", "on", "nopass", "~*", "&*", "+@all"])
    app = logged_in(server, "app", "any")
    server("ACL", "SETUSER", "app", "resetkeys")
    assert app.ask("GET", "k").message.startswith("NOPERM")


def test_losing_a_channel_or_the_user_closes_the_connection(servers):
    server = servers.start(user=["app", "on", "nopass", "&a", "&b", "+@all"])
    on_a, on_b = logged_in(server, "app", "any"), logged_in(server, "app", "any")
    on_a("SUBSCRIBE", "a")
    on_b("SSUBSCRIBE", "b")
    server("ACL", "SETUSER", "app", "resetchannels", "&a")
    assert_closed(on_b)
    assert server("PUBLISH", "a", "still here") == 1
    assert logged_in(server, "app", "any").pipeline([("ACL", "DELUSER", "app")]) == [1]
    assert server("PUBLISH", "a", "gone") == 0


@pytest.mark.redis
def test_an_acl_file_passes_both_ways(servers, tmp_path):
    file = tmp_path / "users.acl"
    file.write_text("")
    ours, theirs = servers.start_many(["slotkeeper", "redis"], aclfile=file)
    ours("ACL", "SETUSER", "app", "on", ">pw", "%R~a*", "&news", "+get", "(+set ~b*)")
    ours("ACL", "SAVE")
    theirs.wire.pipeline([("ACL", "LOAD"), ("ACL", "SETUSER", "app", "+ping"), ("ACL", "SAVE")])
    app = logged_in(ours, "app", "pw")
    ours("ACL", "LOAD")
    assert app("PING") == "PONG"
    mine, reference = (server.connect(protocol=3)("ACL", "GETUSER", "app") for server in (ours, theirs))
    assert isinstance(mine, Map)
    assert dict(mine) | {b"commands": None} == dict(reference) | {b"commands": None}


def test_a_bad_acl_file_changes_nothing_and_requirepass_survives_a_good_one(servers, tmp_path):
    file = tmp_path / "users.acl"
    file.write_bytes(b"\xef\xbb\xbf# The shop\r\nuser app on >pw +ping\r\n")
    server = servers.start(aclfile=file, requirepass="root")
    assert server.wire.ask("PING").message.startswith("NOAUTH")
    admin = logged_in(server, "root")
    file.write_text("user other on\nuser app +pnig")
    with pytest.raises(ReplyError, match=r"users.acl:2: .*'\+pnig'.*no change"):
        admin("ACL", "LOAD")
    assert admin("ACL", "USERS") == [b"app", b"default"]


@pytest.mark.redis
def test_users_and_options_survive_a_rewrite_in_a_file_that_redis_reads(servers, tmp_path):
    file = tmp_path / "redis.conf"
    file.write_text("# mine\nuser retired off\n")
    server = servers.start(config=file)
    server("ACL", "SETUSER", "app", "on", ">pw", '~"quoted', "+config", "(+get ~b*)")
    server("ACL", "DELUSER", "retired")
    server("CONFIG", "SET", "maxmemory", "1gb", "requirepass", "a b\nport 1")
    server("CONFIG", "REWRITE")
    server.kill()
    for engine in ("slotkeeper", "redis"):
        again = servers.start(engine, config=file)
        assert logged_in(again, "app", "pw")("CONFIG", "GET", "maxmemory") == [b"maxmemory", b"1073741824"]
        assert logged_in(again, "a b\nport 1")("ACL", "USERS") == [b"app", b"default"]


def test_a_rewrite_with_included_users_still_starts(servers, tmp_path):
    (tmp_path / "users.conf").write_text("user app on >old +ping")
    (tmp_path / "redis.conf").write_text(f"include {tmp_path}/users.conf")
    server = servers.start(config=tmp_path / "redis.conf")
    server.wire.pipeline([("ACL", "SETUSER", "app", "resetpass", ">new"), ("CONFIG", "REWRITE")])
    assert logged_in(server.restart(), "app", "new")("PING") == "PONG"


def test_a_failed_config_set_does_not_open_the_default_user(servers):
    server = servers.start(user=["default", "on", ">pw", "+@all"])
    with pytest.raises(ReplyError, match="tls-cert-file"):
        logged_in(server, "pw")(
            "CONFIG", "SET", "requirepass", "new", "tls-replication", "yes", "tls-ca-cert-dir", "."
        )
    assert server.connect().ask("PING").message.startswith("NOAUTH")
    logged_in(server, "pw")


@pytest.mark.parametrize("options", ["NOACK GROUP g streams", "COUNT 1 GROUP streams streams"])
def test_a_consumer_named_streams_does_not_hide_the_key(db, options):
    db("ACL", "SETUSER", "reader", "reset", "+@all", "~stream*")
    request = ["ACL", "DRYRUN", "reader", "XREADGROUP", *options.split(), "streams"]
    assert db(*request, "stream:mine", ">") == "OK"
    assert db(*request, "secret", ">") == b"User reader has no permissions to access the 'secret' key"
