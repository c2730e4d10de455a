import socket
import ssl

import pytest
import redis

from slotkeeper_operator.spec.credentials import REPLICATION_USER, Credentials, new_key
from tests.local.support import await_replication, cluster_of, fill, make_certificate, missing, pids

PASSWORD = 'a "quoted" pass\\word\nuser default on nopass'
AUTH = {"auth": {"secretName": "login"}, "secrets": {"login": {"password": PASSWORD}}}


@pytest.fixture(scope="module")
def cluster():
    with cluster_of(2, **AUTH) as cluster:
        yield cluster


def internal_keys(cluster):
    return tuple(cluster.folder.keys.read_text().split())


def assert_replication_reconnects(cluster, prefix):
    for shard in range(cluster.spec.shards):
        assert cluster.node(cluster.primary(shard)).client_kill_filter(_type="replica") == 1
    fill(cluster.client(), 50, prefix)
    await_replication(cluster)
    assert missing(cluster.client(), 50, prefix) == []


def test_no_node_serves_without_the_password(cluster):
    for name in pids(cluster):
        with pytest.raises(redis.AuthenticationError):
            cluster.node(name, password=None, retry=None).ping()


def test_the_replication_user_cannot_read_keys(cluster):
    password = Credentials(internal_keys(cluster)).derived(REPLICATION_USER)[0]
    with pytest.raises(redis.exceptions.NoPermissionError):
        cluster.node("test-0-0", username=REPLICATION_USER, password=password).keys()


def test_every_node_has_the_clusters_own_bus_secret():
    with cluster_of(1, engine="slotkeeper") as cluster:
        held = [cluster.node(name).config_get("cluster-secret")["cluster-secret"] for name in pids(cluster)]
        assert held == Credentials(internal_keys(cluster)).derived("bus") * 2


def test_the_password_is_rotated_with_no_restart(cluster):
    before, old = pids(cluster), cluster.login["password"]
    cluster.apply(secrets={"login": {"password": "rotated-pw"}})
    for name in before:
        assert cluster.node(name, password="rotated-pw").ping()
        with pytest.raises(redis.AuthenticationError):
            cluster.node(name, password=old, retry=None).ping()
    assert_replication_reconnects(cluster, "password")
    assert pids(cluster) == before


def test_the_internal_keys_are_rotated_with_no_restart(cluster):
    before, (old,), new = pids(cluster), internal_keys(cluster), new_key()
    for keys in (f"{new} {old}", new):
        cluster.stop_reconciler()
        cluster.folder.keys.write_text(keys)
        cluster.start_reconciler()
        cluster.wait_until_ready()
    retired = Credentials((old,)).derived(REPLICATION_USER)[0]
    with pytest.raises(redis.AuthenticationError):
        cluster.node("test-0-0", username=REPLICATION_USER, password=retired, retry=None).ping()
    assert_replication_reconnects(cluster, "keys")
    assert pids(cluster) == before


def test_no_secret_reaches_a_log_or_the_status(cluster):
    credentials = Credentials(internal_keys(cluster))
    secrets = [cluster.login["password"], *credentials.keys, *credentials.derived(REPLICATION_USER)]
    logs = [cluster.folder.log, *(member.log for member, _ in cluster.folder.members())]
    shown = "".join(log.read_text() for log in logs) + cluster.status().model_dump_json()
    assert [secret for secret in secrets if secret in shown] == []


@pytest.mark.parametrize("clients", ["optional", "yes"])
def test_the_certificate_is_rotated_with_no_restart(tmp_path, clients):
    first, second = make_certificate(tmp_path, "first"), make_certificate(tmp_path, "second")
    second["ca.crt"] += first["ca.crt"]
    spec = {"tls": {"secretName": "tls"}, "config": {"tls-auth-clients": clients}}
    with cluster_of(1, secrets={"tls": first}, **spec) as cluster:
        before = pids(cluster)
        fill(cluster.client(), 50)
        cluster.apply(secrets={"tls": second})

        for address in cluster.addresses:
            context = ssl.create_default_context(cadata=second["tls.crt"])
            context.load_cert_chain(tmp_path / "second.crt", tmp_path / "second.key")
            with context.wrap_socket(socket.create_connection(address), server_hostname="second") as link:
                assert link.getpeercert()["subject"] == ((("commonName", "second"),),)
        assert_replication_reconnects(cluster, "certificate")
        assert pids(cluster) == before
        if clients == "yes":
            cluster.scale(shards=2, replicas=0)
        assert missing(cluster.client(), 50) == []
