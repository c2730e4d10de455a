"""Backups to a real S3 server, which lives outside the namespace that is lost."""

import inspect
import os
from contextlib import contextmanager

import pytest

from slotkeeper_operator.runtime.kubernetes import kinds
from slotkeeper_operator.runtime.kubernetes.pod import merged
from tests.e2e.kube import PATIENCE, CommandError, apply, eventually, make_namespace, run, secret
from tests.e2e.redis_cluster import KEYS, RedisCluster, example, kubectl
from tests.e2e.site import HOME, NAMESPACE, ApplicationError, confined_pod
from tests.support import seaweedfs

S3_IMAGE = os.environ.get("E2E_S3_IMAGE", "localhost/slotkeeper-s3:e2e")
SHOP = "shop"
PLACE = {"url": "s3://backups/orders", "secretName": "s3-login"}


@pytest.fixture(scope="module")
def s3(site):
    """What the Secret of a cluster must hold to reach it."""
    variables = [{"name": name, "value": value} for name, value in seaweedfs.KEYS.items()]
    server = {
        "name": "s3",
        "image": S3_IMAGE,
        "command": ["weed", *seaweedfs.arguments("/tmp", "0.0.0.0")],
        "env": variables,
        "readinessProbe": {"tcpSocket": {"port": seaweedfs.S3_PORT}, "periodSeconds": 1},
    }
    apply(NAMESPACE, confined_pod("s3", site.safe_machine, server))
    kubectl("wait", "--for=condition=Ready", "pod/s3", f"--timeout={PATIENCE}s")
    address = site.kube.get(kinds.POD, NAMESPACE, "s3")["status"]["podIP"]
    script = f"{inspect.getsource(seaweedfs)}\nassert make_bucket({address!r})"
    words = ["exec", "application", "-c", "agent", "--", "python", "-c", script]
    eventually(lambda: kubectl(*words) == "", "the bucket", ignoring=CommandError)
    yield seaweedfs.KEYS | {"AWS_ENDPOINT_URL": f"http://{address}:{seaweedfs.S3_PORT}"}
    kubectl("delete", "pod/s3", "--wait=false")


@contextmanager
def shop(site, login, **spec):
    """A new namespace with the cluster, and at the end no namespace."""
    make_namespace(SHOP)
    cluster = RedisCluster(site, merged(example("backup", **spec), {"metadata": {"namespace": SHOP}}))
    try:
        apply(SHOP, secret("s3-login", login))
        cluster.apply()
        yield cluster
    except Exception as error:
        error.add_note(cluster.kubectl("get", "redisclusters,redisbackups,jobs,pods", "-oyaml")[-20_000:])
        raise
    finally:
        run("kubectl", "delete", "namespace", SHOP)


def succeeded_after(cluster, time=""):
    def newer():
        success = (backup := cluster.status().backup) and backup.last_success
        return success if success and success.time > time else None

    return eventually(newer, "a scheduled backup")


def test_a_scheduled_backup_brings_back_a_deleted_namespace_in_another_shape(site, s3):
    with shop(site, s3) as cluster:
        cluster.wait_ready()
        cluster.fill()
        with cluster.writing() as writer:
            acknowledged = writer.written()
            cluster.patch(backup={"schedule": "*/5 * * * * *"})
            backup = succeeded_after(cluster, succeeded_after(cluster).time)
        assert writer.errors == {}
        assert backup.key_count >= KEYS + acknowledged
        assert "Complete" in cluster.kubectl("get", "redisbackup", backup.name)
        eventually(lambda: "BackedUp" in {event["reason"] for event in cluster.events()}, "the event")
        assert site.metric("slotkeeper_backup_last_success_timestamp_seconds", cluster_namespace=SHOP) > 0

    wrong = s3 | {"AWS_SECRET_ACCESS_KEY": "the-wrong-key"}
    with shop(site, wrong, shards=2, restore=PLACE) as cluster:
        cluster.wait_for("Degraded", "s3://backups/orders: the store refuses the credentials")
        assert not cluster.status().condition("Ready").holds
        with pytest.raises(ApplicationError, match="invalid username-password pair or user is disabled"):
            cluster.command("orders-0-0", "PING")

        apply(SHOP, secret("s3-login", s3))
        cluster.wait_ready()
        assert cluster.missing() == []
        assert cluster.missing(acknowledged, writer.name) == []
        restored = cluster.status().restore
        assert (restored.state, len(cluster.status().shards)) == ("Complete", 2)
        assert restored.key_count >= backup.key_count

        assert f"Backed up {restored.key_count:,} keys" in run(
            "kubectl", "slotkeeper", "backup", "orders", "-n", SHOP
        )
        cluster.patch(backup={"url": "s3://absent/orders"})
        with pytest.raises(CommandError, match="the bucket does not exist"):
            run("kubectl", "slotkeeper", "backup", "orders", "-n", SHOP)
        eventually(lambda: "BackupFailed" in {event["reason"] for event in cluster.events()}, "the warning")
        assert "does not exist" in cluster.status().backup.last_failure.message

        told = cluster.kubectl("get", "redisclusters,redisbackups,jobs,events", "-oyaml")
        told += run("kubectl", "-n", HOME, "logs", "deployment/slotkeeper")
        assert not any(value in told for value in (*seaweedfs.KEYS.values(), "the-wrong-key"))
