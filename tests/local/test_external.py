"""What `spec.external` refuses, on real processes."""

import asyncio
import os

import pytest

from slotkeeper_operator.reconciler import Reconciler
from slotkeeper_operator.runtime.local import control
from slotkeeper_operator.runtime.local.runtime import LocalRuntime
from slotkeeper_operator.testing import ClusterError
from tests.local.support import await_degraded, cluster_of
from tests.support import released

EXTERNAL = {"type": "NodePort"}
AUTH = {"auth": {"secretName": "login"}, "secrets": {"login": {"password": "sesame"}}}


class Exposing(LocalRuntime):
    """Passes the field on, as Kubernetes does."""

    async def manifest(self):
        return control.amended(await super().manifest(), {"engine": "slotkeeper", "external": EXTERNAL})


def refusal_of(cluster):
    def state():
        return [(member.launch(), member.launch("next")) for member, _ in cluster.folder.members()]

    async def one_pass():
        reconciler = Reconciler(Exposing(cluster.folder))
        await reconciler.run_once()
        await reconciler.inspect()

    cluster.stop_reconciler()
    before = state()
    asyncio.run(one_pass())
    assert state() == before
    return await_degraded(cluster, "ExternalRefused").message


def test_a_cluster_with_no_password_is_not_exposed():
    with cluster_of(1, 0, engine="slotkeeper") as cluster:
        with pytest.raises(ClusterError, match="the default user has no password"):
            cluster.apply(external=EXTERNAL)
        assert "the default user has no password" in refusal_of(cluster)


@pytest.mark.parametrize(
    "spec", [AUTH, {"users": [{"name": "default", "rules": "off"}]}], ids=["auth", "off"]
)
def test_on_a_laptop_the_field_opens_nothing(spec):
    with cluster_of(1, engine="slotkeeper", external=EXTERNAL, **spec) as cluster:
        assert not any("external" in launch.config for _, launch in cluster.folder.members())


@pytest.mark.redis
def test_a_cluster_that_still_runs_stock_redis_is_not_exposed():
    with cluster_of(1, 0, engine="redis", **AUTH) as cluster:
        assert "test-0-0 runs stock Redis or Slotkeeper 0.1.0" in refusal_of(cluster)


@pytest.mark.history
def test_the_last_releases_nodes_take_users_and_are_not_exposed(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(released.build() / "node"), prepend=os.pathsep)
    users = [{"name": "shop", "secretName": "login", "rules": "+@all"}, {"name": "default", "rules": "off"}]
    with cluster_of(1, 0, engine="slotkeeper", users=users, **AUTH) as cluster:
        assert cluster.node("test-0-0", **cluster.login_as("shop")).acl_whoami() == "shop"
        assert "test-0-0 runs stock Redis or Slotkeeper 0.1.0" in refusal_of(cluster)
