from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from slotkeeper_operator.runtime.kubernetes import names, pod
from slotkeeper_operator.runtime.kubernetes.tenancy import GROUP_RANGE, USER_RANGE, account_in
from slotkeeper_operator.spec import Spec
from slotkeeper_operator.spec.credentials import Credentials
from slotkeeper_operator.spec.settings import Settings, nameplate

CREDENTIALS = Credentials(("key",), "hunter2")


def blueprint(credentials=CREDENTIALS, **spec):
    return pod.Blueprint("demo", Settings(Spec.model_validate(spec), credentials), pod.Image("slotkeeper:1"))


def test_the_default_pod_is_pinned():
    """If the revision in this file changes, upgrading the operator restarts every user's nodes."""
    assert pod.template(blueprint(), 0) == yaml.safe_load((Path(__file__).parent / "pod.yaml").read_text())


@pytest.mark.parametrize(
    "change",
    [
        {"image": "slotkeeper:2"},
        {"engine": "redis"},
        {"resources": {"limits": {"memory": "1Gi"}}},
        {"config": {"databases": 4}},
        {"podTemplate": {"metadata": {"annotations": {"restarted": "today"}}}},
    ],
)
def test_a_change_that_needs_a_restart_changes_the_revision(change):
    assert blueprint(**change).revision != blueprint().revision


@pytest.mark.parametrize(
    "change",
    [
        {"shards": 5, "replicasPerShard": 2},
        {"image": "slotkeeper:1"},
        {"config": {"maxmemory": "1gb"}},
        {"storage": {"size": "5Gi"}},
        {"auth": {"secretName": "mine"}},
        {"credentials": Credentials(("new", "key"), "other")},
    ],
)
def test_any_other_change_leaves_the_pod_as_it_is(change):
    assert pod.template(blueprint(**change), 0) == pod.template(blueprint(), 0)


@pytest.mark.parametrize("removal", [None, {"$patch": "delete"}])
def test_the_pod_template_merges_by_name_and_can_remove(removal):
    template = {
        "spec": {
            "securityContext": {"runAsUser": removal},
            "tolerations": [{"operator": "Exists"}],
            "containers": [
                {
                    "name": "redis",
                    "env": [{"name": "TZ", "value": "UTC"}],
                    "volumeMounts": [{"name": "data", "mountPath": "/backup"}],
                },
                {"name": "sidecar", "image": "other"},
            ],
        }
    }
    spec = pod.template(blueprint(podTemplate=template), 0)["spec"]
    node, sidecar = spec["containers"]
    assert sidecar == {"name": "sidecar", "image": "other"}
    assert node["image"] == "slotkeeper:1"
    assert {"TZ", "POD_IP"} < {variable["name"] for variable in node["env"]}
    assert {"/data", "/backup"} < {mount["mountPath"] for mount in node["volumeMounts"]}
    assert spec["tolerations"] == [{"operator": "Exists"}]
    assert "runAsUser" not in spec["securityContext"]
    assert spec["securityContext"]["runAsNonRoot"]


def test_the_pod_template_cannot_change_whose_pod_it_is():
    template = {"metadata": {"labels": {names.CLUSTER_LABEL: "another", "team": "checkout"}}}
    labels = pod.template(blueprint(podTemplate=template), 0)["metadata"]["labels"]
    assert (labels[names.CLUSTER_LABEL], labels["team"]) == ("demo", "checkout")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, None),
        ({"requests": {"cpu": "10m", "memory": "8Gi"}}, {"requests": {"cpu": "10m", "memory": "128Mi"}}),
        (
            {"limits": {"cpu": 4, "memory": "200Mi", "hugepages-2Mi": "1Gi"}},
            {"requests": {"cpu": "100m", "memory": "128Mi"}, "limits": {"cpu": "1", "memory": "200Mi"}},
        ),
    ],
)
def test_a_sentinel_gets_less_of_each_resource_that_the_nodes_have_and_is_not_restarted_for_it(
    given, expected
):
    sentinel, bare = (replace(blueprint(mode="sentinel", resources=r), sentinel=True) for r in (given, {}))
    assert pod.template(sentinel, None)["spec"]["containers"][0].get("resources") == expected
    assert sentinel.revision == bare.revision


@pytest.mark.parametrize(
    ("annotations", "ids"),
    [
        ({}, (10001, 10001)),
        ({USER_RANGE: "1000680000/10000"}, (1000680000, 1000680000)),
        ({USER_RANGE: "5000-5999", GROUP_RANGE: "7000/10,9000/10"}, (5000, 7000)),
    ],
)
def test_a_pod_runs_as_the_first_user_of_its_namespaces_range(annotations, ids):
    assigned = replace(blueprint(), account=account_in({"metadata": {"annotations": annotations}}))
    context = pod.template(assigned, 0)["spec"]["securityContext"]
    assert (context["runAsUser"], context["fsGroup"]) == ids


@pytest.mark.parametrize("inherited", [False, True])
def test_stock_redis_gets_its_images_modules_unless_the_cluster_began_without(inherited):
    stock = replace(blueprint(engine="redis"), inherited=inherited)
    variables = {variable["name"] for variable in pod.template(stock, 0)["spec"]["containers"][0]["env"]}
    assert ("MODULES" in variables) is not inherited
    assert stock.revision == blueprint(engine="redis").revision


def test_the_script_writes_the_nameplate_that_the_reconciler_reads():
    assert nameplate("$POD_NAME").strip() in Path(pod.__file__).with_name(pod.SCRIPT).read_text()
