"""Passwords, certificates, rights, and manifests that are refused."""

import hashlib
import ssl

import pytest

from slotkeeper_operator.runtime.kubernetes import kinds
from slotkeeper_operator.spec.credentials import new_key
from tests.e2e.kube import CommandError, apply, eventually, make_namespace, run, secret
from tests.e2e.redis_cluster import example, kubectl, manifest, running
from tests.e2e.site import HOME, NAMESPACE, REDIS_IMAGE, ApplicationError


def set_secret(name, **values):
    apply(NAMESPACE, secret(name, values))


def links(cluster):
    """Changes when a replica has to connect again."""
    counts = {}
    for pod in cluster.with_role("primary"):
        lines = cluster.command(pod, "INFO", "stats").splitlines()
        counts[pod] = [line for line in lines if line.startswith("sync_")]
    return counts


def test_a_password_is_generated_and_needed(site, demo):
    with pytest.raises(ApplicationError, match="Authentication"):
        demo.command("demo", "PING", password=None)
    users = demo.command("demo", "ACL", "USERS")
    assert {"slotkeeper-operator", "slotkeeper-replication"} <= set(users)
    shown = kubectl("get", "redisclusters,pods,statefulsets,events", "-oyaml") + site.describe()
    for hidden in (demo.target()["password"], demo.secret("demo-config", "operator-password")):
        assert hidden not in shown


def test_passwords_rotate_with_no_restart_and_no_broken_replication(demo):
    def everywhere(*command):
        return [demo.command(pod, *command) for pod in demo.pods()]

    def operator_passwords():
        return {
            len(user[user.index("passwords") + 1])
            for user in everywhere("ACL", "GETUSER", "slotkeeper-operator")
        }

    before, old = (demo.lives(), links(demo)), demo.target()["password"]
    old_key, key = demo.secret("demo-keys", "keys"), new_key()
    set_secret("demo-auth", password='a "new" password\nwith a second line')
    set_secret("demo-keys", keys=f"{key} {old_key}")
    eventually(lambda: operator_passwords() == {2}, "the new password and key", ignoring=ApplicationError)
    with pytest.raises(ApplicationError, match="Authentication"):
        demo.command("demo", "PING", password=old)
    demo.wait_ready()
    set_secret("demo-auth", password=new_key())
    set_secret("demo-keys", keys=key)
    eventually(lambda: operator_passwords() == {1}, "the old key to go", ignoring=ApplicationError)
    demo.assert_whole()
    assert (demo.lives(), links(demo)) == before


def issue_certificate(folder):
    """Puts a new certificate in the Secret, from an authority that is made on first use."""
    new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    if not (folder / "ca.crt").exists():
        usage = ["-addext", "keyUsage=keyCertSign"]
        run(*new, *usage, "-subj", "/CN=ca", "-keyout", f"{folder}/ca.key", "-out", f"{folder}/ca.crt")
    signed = ["-CA", f"{folder}/ca.crt", "-CAkey", f"{folder}/ca.key", "-addext", "basicConstraints=CA:FALSE"]
    run(*new, *signed, "-subj", "/CN=orders", "-keyout", f"{folder}/tls.key", "-out", f"{folder}/tls.crt")
    set_secret(
        "orders-tls", **{name: (folder / name).read_text() for name in ("ca.crt", "tls.crt", "tls.key")}
    )
    return hashlib.sha256(ssl.PEM_cert_to_DER_cert((folder / "tls.crt").read_text())).hexdigest()


def test_a_certificate_rotates_with_no_restart_and_no_broken_replication(site, tmp_path):
    set_secret("orders-password", password=new_key())
    first = issue_certificate(tmp_path)
    with running(site, example("production", shards=1)) as orders:

        def served():
            return {site.call("fingerprint", host=orders.address_of(pod)) for pod in orders.pods()}

        assert served() == {first}
        with pytest.raises(ApplicationError):
            orders.command("orders", "PING", ca=None)
        before = (orders.lives(), links(orders))
        with orders.under_load() as writer:
            second = issue_certificate(tmp_path)
            eventually(lambda: served() == {second}, "the new certificate", interval=1)
        assert writer.errors == {}
        orders.assert_whole()
        assert (orders.lives(), links(orders)) == before


def test_stock_redis_gets_a_new_authority_that_came_while_the_operator_was_down(site, tmp_path_factory):
    def record():
        return stock.secret("stock-config", "certificates-in-service")

    issue_certificate(tmp_path_factory.mktemp("old"))
    tls = {"secretName": "orders-tls"}
    with running(site, example("redis", image=REDIS_IMAGE, shards=1, tls=tls)) as stock:
        before = stock.lives()
        with site.operator_stopped():
            new = issue_certificate(tmp_path_factory.mktemp("new"))
        eventually(
            lambda: {site.call("fingerprint", host=stock.address_of(pod)) for pod in before} == {new},
            "the new certificate",
            interval=1,
        )
        stock.assert_whole()
        eventually(lambda: record().count("BEGIN PRIVATE KEY") == 1, "the old key to go")
        assert stock.lives() == before


def test_only_members_may_reach_the_bus_unless_the_user_takes_over(demo):
    """The test clusters need not enforce a NetworkPolicy, so this reads the object."""
    policy = demo.parts(kinds.NETWORK_POLICY)["demo"]["spec"]
    [bus] = [rule for rule in policy["ingress"] if any(port["port"] == 16379 for port in rule["ports"])]
    assert bus["from"] == [{"podSelector": {"matchLabels": {"slotkeeper.dev/cluster": "demo"}}}]
    kubectl("annotate", demo.reference, "slotkeeper.dev/network-policy=off")
    eventually(lambda: not demo.parts(kinds.NETWORK_POLICY), "the policy to go")
    kubectl("annotate", demo.reference, "slotkeeper.dev/network-policy-")
    eventually(lambda: demo.parts(kinds.NETWORK_POLICY), "the policy to return")


def test_the_operator_can_be_confined_to_a_namespace(site, demo):
    def may(*action):
        account = f"--as=system:serviceaccount:{HOME}:slotkeeper"
        return run("sh", "-c", 'kubectl auth can-i "$@" || true', "sh", account, *action).strip() == "yes"

    assert not may("list", "secrets", "-n", NAMESPACE)
    make_namespace("outside")
    site.install(watchNamespace=NAMESPACE, readMachines=False, checkConfig=False)
    try:
        apply("outside", manifest("ignored"))
        assert not may("get", "secrets", "-n", "outside")
        assert not may("list", "nodes")
        demo.patch(config={"slowlog-max-len": 44, "dir": "/tmp"})
        demo.wait_for("Degraded", "dir is set by the operator")
        demo.patch(config={"dir": None})
        demo.wait_ready()
        assert "status" not in site.kube.get(kinds.REDIS_CLUSTER, "outside", "ignored")
    finally:
        run("kubectl", "delete", "-n", "outside", "rediscluster/ignored")
        site.install()


REFUSED = [
    ({"shard": 3}, 'unknown field "spec.shard"'),
    ({"storage": {"sise": "1Gi"}}, 'unknown field "spec.storage.sise"'),
    ({"resources": {"limit": {}}}, 'unknown field "spec.resources.limit"'),
    ({"podTemplate": {"containers": []}}, 'unknown field "spec.podTemplate.containers"'),
    ({"shards": "three"}, "spec.shards"),
    ({"shards": 0}, "spec.shards"),
    ({"replicasPerShard": -1}, "spec.replicasPerShard"),
    ({"mode": "sharded"}, "spec.mode"),
    ({"storage": {"size": "big"}}, "spec.storage.size"),
    ({"resources": {"limits": {"memory": "1GB"}}}, "spec.resources.limits.memory"),
    ({"mode": "sentinel", "shards": 2}, "spec.shards: .*must be 1"),
    ({"mode": "sentinel", "replicasPerShard": 0}, "spec.replicasPerShard"),
    ({"mode": "replication", "durability": "sync"}, "spec.durability"),
    ({"engine": "redis", "image": "redis", "durability": "sync"}, "spec.durability"),
    ({"engine": "redis"}, "spec.image"),
    ({"users": [{"name": "slotkeeper-operator", "secretName": "a", "rules": "+get"}]}, "the operator's own"),
    ({"users": [{"name": "shop", "rules": "+get"}]}, "needs a secretName"),
    ({"users": [{"name": "default", "rules": "+get"}] * 2}, "Duplicate value"),
    ({"engine": "redis", "image": "redis", "external": {"type": "NodePort"}}, "stock Redis gives all"),
    ({"external": {"type": "LoadBalancer", "host": "example.com"}}, "spec.external.host"),
    ({"config": {"maxmemory": "1mb\nrequirepass x"}}, "spec.config.maxmemory"),
    ({"config": {"hz 1\nport": 1}}, "is not an option name"),
    ({"config": {"requirepass": "x"}}, '"requirepass" is set by the operator'),
    ({"config": {"save": [60, 1]}}, '"save" must be a string'),
    ({"durability": "sync", "config": {"appendonly": "no"}}, '"appendonly" cannot be no'),
    ({"durability": "sync", "config": {"appendonly": False}}, '"appendonly" cannot be no'),
]


@pytest.mark.parametrize(("spec", "complaint"), REFUSED, ids=[str(spec) for spec, _ in REFUSED])
def test_a_bad_manifest_is_refused_by_name(site, spec, complaint):
    with pytest.raises(CommandError, match=complaint):
        apply(NAMESPACE, manifest("refused", **spec))


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"mode": "replication", "shards": 1}, "spec.mode"),
        ({"tls": {"secretName": "any"}}, "spec.tls"),
        ({"storage": {"ephemeral": True}}, "spec.storage.ephemeral"),
        ({"storage": {"storageClassName": "other"}}, "spec.storage.storageClassName"),
    ],
)
def test_a_change_that_cannot_be_carried_out_is_refused_by_name(demo, change, field):
    with pytest.raises(CommandError, match=field):
        demo.patch(**change)
