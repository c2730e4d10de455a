import contextlib
import signal
import socket
import ssl

import pytest
import redis

from slotkeeper_operator.spec.credentials import REPLICATION_USER, Credentials, new_key
from tests.local.support import await_replication, cluster_of, fill, make_certificate, missing, pids
from tests.support.waiting import wait_until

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
            assert served_name(address, tmp_path / "second") == "second"
        assert_replication_reconnects(cluster, "certificate")
        assert pids(cluster) == before
        if clients == "yes":
            cluster.scale(shards=2, replicas=0)
        assert missing(cluster.client(), 50) == []


def served_name(address, files):
    """The name in the node's certificate, for a client that has only these files of `make_certificate`."""
    context = ssl.create_default_context(cafile=files.with_suffix(".crt"))
    context.load_cert_chain(files.with_suffix(".crt"), files.with_suffix(".key"))
    with context.wrap_socket(socket.create_connection(address), server_hostname=files.name) as link:
        return link.getpeercert()["subject"][0][0][1]


def files_holding(cluster, secret):
    """Looks for one line of the PEM, since a file may escape the line ends."""
    files = (path for path in cluster.folder.path.rglob("*") if path.is_file() and "data" not in path.parts)
    return [path for path in files if secret.splitlines()[2] in path.read_text()]


@pytest.mark.parametrize(
    ("engine", "mode", "clients"),
    [
        ("redis", "cluster", "yes"),
        ("redis", "sentinel", "optional"),
        ("slotkeeper", "sentinel", "optional"),
        ("slotkeeper", "cluster", "optional"),
    ],
)
def test_a_new_authority_is_taken_up_by_a_reconciler_that_never_saw_the_old(tmp_path, engine, mode, clients):
    first, second = make_certificate(tmp_path, "first"), make_certificate(tmp_path, "second")
    spec = {"tls": {"secretName": "tls"}, "config": {"tls-auth-clients": clients}}
    with cluster_of(1, engine=engine, mode=mode, secrets={"tls": first}, **spec) as cluster:
        before = {name: pid for name, pid in pids(cluster).items() if "sentinel" not in name}
        cluster.stop_reconciler()
        cluster.apply(secrets={"tls": second}, wait=False)
        assert all(row.synced for row in cluster.status().members)
        cluster.start_reconciler()
        cluster.wait_until_ready()

        for address in cluster.addresses + cluster.sentinel_addresses:
            assert served_name(address, tmp_path / "second") == "second"
        assert before.items() <= pids(cluster).items()
        assert files_holding(cluster, first["tls.key"]) == []
        assert {path.parent.name for path in files_holding(cluster, second["tls.key"])} == {"tls"}


@pytest.mark.redis
def test_nodes_are_reached_under_each_certificate_since_the_cluster_was_last_ready(tmp_path):
    first, second, third = (make_certificate(tmp_path, name) for name in ("first", "second", "third"))
    spec = {"tls": {"secretName": "tls"}, "config": {"tls-auth-clients": "yes"}}
    with cluster_of(1, engine="redis", secrets={"tls": first}, **spec) as cluster:
        primary, replica = cluster.primary(), cluster.folder.member(*cluster.replicas())
        address = cluster.address(primary)
        cluster.stop_reconciler()
        # The release kept no record.
        cluster.folder.certificates.unlink()
        replica.process.send(signal.SIGSTOP)
        cluster.apply(secrets={"tls": second}, wait=False)
        cluster.start_reconciler()

        def has_second():
            with contextlib.suppress(ssl.SSLCertVerificationError):
                return served_name(address, tmp_path / "second")

        wait_until(has_second, "the primary to load the second certificate")
        cluster.stop_reconciler()
        replica.process.send(signal.SIGCONT)
        cluster.apply(secrets={"tls": third}, config={}, wait=False)
        cluster.start_reconciler()
        cluster.wait_until_ready()
        assert [served_name(address, tmp_path / "third") for address in cluster.addresses] == ["third"] * 2
