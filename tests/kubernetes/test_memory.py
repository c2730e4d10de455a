import pytest

from slotkeeper_operator.runtime.kubernetes.memory import fitted, tightest_limit
from slotkeeper_operator.spec import Manifest, Spec

MEBIBYTE = 1 << 20


def limited(size):
    return {"limits": {"memory": size}}


def pod(size, name="redis"):
    return {"spec": {"containers": [{"name": name, "resources": limited(size)}]}}


@pytest.mark.parametrize(
    ("spec", "pods", "mebibytes"),
    [
        pytest.param({"resources": {"requests": {"memory": "1Gi"}}}, [], None, id="none"),
        pytest.param({"resources": limited(1 << 30)}, [], 1024, id="a number"),
        pytest.param({"resources": limited("1.Gi")}, [], 1024, id="a bare point"),
        pytest.param({"podTemplate": {"spec": {"resources": limited("1Gi")}}}, [], 1024, id="the pod's own"),
        pytest.param({"resources": limited("1Gi")}, [pod("1Gi"), pod("200Mi")], 200, id="being raised"),
        pytest.param({"resources": limited("200Mi")}, [pod("1Gi")], 200, id="being lowered"),
        pytest.param(
            {"resources": limited("1Gi"), "podTemplate": pod("2Gi")}, [], 2048, id="in the template"
        ),
        pytest.param(
            {"resources": limited("32Mi") | {"requests": {"memory": "320Mi"}}},
            [pod("320Mi")],
            320,
            id="lowered under the request, which Kubernetes refuses",
        ),
        pytest.param({}, [pod("512Mi")], 512, id="from a LimitRange"),
        pytest.param({"podTemplate": pod("16Mi", "sidecar")}, [], None, id="a sidecar's"),
        pytest.param({"podTemplate": pod("lots")}, [], None, id="not a quantity"),
        pytest.param({"podTemplate": {"spec": {"containers": "redis"}}}, [], None, id="misshapen"),
    ],
)
def test_the_limit_that_counts(spec, pods, mebibytes):
    assert tightest_limit(Spec.model_validate(spec), pods) == (mebibytes and mebibytes * MEBIBYTE)


def test_the_users_own_options_win():
    manifest = Manifest("demo", Spec(config={"repl-backlog-size": "1mb"}))
    config = fitted(manifest, 200 * MEBIBYTE).spec.config
    assert (config["maxmemory"], config["repl-backlog-size"]) == (str(68 * MEBIBYTE), "1mb")


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ("pubsub 64mb 0 0", f"replica {34 * MEBIBYTE} 0 0 pubsub 64mb 0 0"),
        ("normal 1mb 0 0 SLAVE 0 0 0", "normal 1mb 0 0 SLAVE 0 0 0"),
        ("replica 1gb 0 0", "replica 1gb 0 0"),
    ],
)
def test_a_buffer_limit_for_other_clients_leaves_replicas_theirs(given, wanted):
    manifest = Manifest("demo", Spec(config={"client-output-buffer-limit": given}))
    assert fitted(manifest, 200 * MEBIBYTE).spec.config["client-output-buffer-limit"] == wanted
