import shutil
import ssl

import pytest

from tests.cluster.support import key_in, node_id, wait_acquainted, wait_agreed, wait_synced
from tests.support.certificates import Authority
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, Wire


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "first")


@pytest.fixture
def secure(servers, authority):
    return servers.start(tls_port=free_port(), **authority.server_options())


def served_as(server, context):
    """The name on the certificate that a new connection is served with, or None if it is refused."""
    try:
        with Wire(server.options["tls_port"], tls=context) as wire:
            assert wire("PING") == "PONG"
            return wire.socket.getpeercert()["subject"][0][0][1]
    except OSError:
        return None


def test_large_values_and_pipelines_pass(secure, authority):
    value = bytes(range(256)) * 20_000
    with Wire(secure.options["tls_port"], tls=authority.client_context(authority.issue("app"))) as wire:
        assert wire.pipeline([("SET", "k", value), ("GET", "k"), ("STRLEN", "k")]) == [
            "OK",
            value,
            len(value),
        ]


def test_who_must_show_a_certificate(secure, authority, tmp_path):
    identities = authority.issue("app"), None, Authority(tmp_path / "other").issue("stranger")
    for mode, admitted in {"yes": [1, 0, 0], "optional": [1, 1, 0], "no": [1, 1, 1]}.items():
        secure("CONFIG", "SET", "tls-auth-clients", mode)
        assert [bool(served_as(secure, authority.client_context(each))) for each in identities] == admitted, (
            mode
        )


def test_versions_can_be_limited(secure, authority):
    old = authority.client_context(authority.issue("app"))
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    assert served_as(secure, old)
    secure("CONFIG", "SET", "tls-protocols", "TLSv1.3")
    assert not served_as(secure, old)


def test_replaced_files_are_taken_up_and_open_connections_stay(secure, authority, tmp_path):
    retiring = authority.issue("app")
    context = authority.client_context(retiring)
    successor = Authority(tmp_path / "second")
    files = successor.server_options("renewed")
    with Wire(secure.options["tls_port"], tls=context) as before:
        shutil.copy(files.pop("tls_cert_file"), secure.options["tls_cert_file"])
        wait_until(
            lambda: "Keeping the TLS certificates" in secure.log, "the half-done rotation to be noticed"
        )
        assert served_as(secure, context) == "node"

        for option, file in files.items():
            shutil.copy(file, secure.options[option])
        renewed = successor.client_context(successor.issue("app"))
        wait_until(lambda: served_as(secure, renewed) == "renewed", "the new certificate")
        assert served_as(secure, successor.client_context(retiring)) is None
        assert before("PING") == "PONG"


def test_config_set_swaps_a_pair_at_once_or_not_at_all(secure, authority):
    context = authority.client_context(authority.issue("app"))
    chain, key = authority.issue("next")
    with pytest.raises(ReplyError, match="key values mismatch"):
        secure("CONFIG", "SET", "tls-cert-file", chain)
    assert served_as(secure, context) == "node"
    secure("CONFIG", "SET", "tls-cert-file", chain, "tls-key-file", key)
    assert served_as(secure, context) == "next"


def test_a_missing_file_stops_the_start_by_name(servers, authority):
    options = authority.server_options() | {"tls_key_file": "nowhere.key"}
    server = servers.new(tls_port=free_port(), **options).launch()
    assert server.wait_exit() == 1
    assert "nowhere.key: No such file or directory" in server.log


@pytest.mark.parametrize("engines", [("slotkeeper", "redis"), ("redis", "slotkeeper")], ids="-to-".join)
def test_replication_survives_a_new_certificate_and_password(servers, authority, engines):
    files, port = authority.server_options(), free_port()
    primary = servers.start(engines[0], tls_port=port, repl_diskless_sync_delay=0, **files)
    primary("ACL", "SETUSER", "copier", "on", ">old", "+psync", "+replconf", "+ping")
    login = {"masteruser": "copier", "masterauth": "old"}
    replica = servers.start(engines[1], tls_replication=True, replicaof=["127.0.0.1", port], **login, **files)
    wait_synced(replica)
    link = primary("CLIENT", "LIST", "TYPE", "replica").split()[0]

    chain, key = authority.issue("next")
    primary("ACL", "SETUSER", "copier", ">new")
    for server in (primary, replica):
        server("CONFIG", "SET", "tls-cert-file", chain, "tls-key-file", key, "masterauth", "new")
    primary("ACL", "SETUSER", "copier", "<old")
    listener = replica.connect()
    listener("SUBSCRIBE", "news")
    primary("PUBLISH", "news", "rotated")
    assert listener.read() == [b"message", b"news", b"rotated"]
    assert primary("CLIENT", "LIST", "TYPE", "replica").split()[0] == link

    primary.wire.pipeline([("CLIENT", "KILL", "TYPE", "replica"), ("SET", "k", "after")])
    wait_until(lambda: replica("GET", "k") == b"after", "the replica to log in again")


@pytest.mark.redis
def test_the_bus_and_migrate_use_tls_beside_redis(servers, authority):
    options = authority.server_options() | {"cluster_enabled": True, "tls_cluster": True}
    ours, theirs = pair = [
        servers.start(each, tls_port=free_port(), **options) for each in ("slotkeeper", "redis")
    ]
    ours("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    theirs("CLUSTER", "MEET", "127.0.0.1", ours.options["tls_port"])
    wait_acquainted(pair)
    wait_agreed(pair)

    key = key_in(7)
    on_ours, on_theirs = ours.connect(), theirs.connect()
    on_ours("SSUBSCRIBE", key)
    on_theirs("SUBSCRIBE", "news")
    ours.wire.pipeline([("PUBLISH", "news", "hello"), ("SET", key, "moved")])
    assert on_theirs.read() == [b"message", b"news", b"hello"]

    theirs("CLUSTER", "SETSLOT", 7, "IMPORTING", node_id(ours))
    ours("CLUSTER", "SETSLOT", 7, "MIGRATING", node_id(theirs))
    ours("MIGRATE", "127.0.0.1", theirs.options["tls_port"], key, 0, 60_000)
    for server in (theirs, ours):
        server("CLUSTER", "SETSLOT", 7, "NODE", node_id(theirs))
    assert theirs("GET", key) == b"moved"
    assert on_ours.read() == [b"sunsubscribe", key, 0]
