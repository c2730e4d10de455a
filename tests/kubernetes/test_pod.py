from pathlib import Path

import pytest
import yaml

from slotkeeper_operator.runtime.kubernetes import names, pod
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


def test_the_pod_template_merges_by_name_and_null_removes():
    template = {
        "spec": {
            "securityContext": {"runAsUser": None},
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


def test_the_script_writes_the_nameplate_that_the_reconciler_reads():
    assert nameplate("$POD_NAME").strip() in Path(pod.__file__).with_name(pod.SCRIPT).read_text()
