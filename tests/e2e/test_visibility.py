"""What a user can see of a cluster, and what the chart installs."""

import json
import re

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from charts.generate import files
from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import CommandError, eventually, run
from tests.e2e.redis_cluster import KEYS, kubectl
from tests.e2e.site import CHART, HOME, NAMESPACE, ROOT

WRITTEN_KINDS = (
    *(kinds.POD, kinds.CLAIM, kinds.STATEFUL_SET),
    *(kinds.SERVICE, kinds.SECRET, kinds.DISRUPTION_BUDGET, kinds.NETWORK_POLICY),
)


def test_kubectl_get_shows_the_state(demo):
    eventually(lambda: len(demo.status().conditions) == 4, "every condition")
    titles, row = (line.split() for line in kubectl("get", demo.reference).splitlines())
    assert titles[:6] == ["NAME", "MODE", "SHARDS", "REPLICAS", "READY", "FAULT-TOLERANT"]
    assert row[:5] == ["demo", "cluster", "3", "1", "True"]
    assert row[5] == demo.status().condition("FaultTolerant").status


def test_kubectl_slotkeeper_status_shows_members_and_live_figures(demo):
    shown = run("kubectl", "slotkeeper", "status", "demo", "-n", NAMESPACE)
    assert all(word in shown for word in ("Ready", "primary", "replica", *demo.pods()))

    def keys():
        status = json.loads(run("kubectl", "slotkeeper", "status", "demo", "-n", NAMESPACE, "--json"))
        return sum(member.get("keys", 0) for shard in status["shards"] for member in shard["members"])

    eventually(lambda: keys() >= 2 * KEYS, "the keys to be counted")
    with pytest.raises(CommandError, match=r'kubectl slotkeeper: .*"absent" not found'):
        run("kubectl", "slotkeeper", "status", "absent", "-n", NAMESPACE)


def test_events_tell_the_clusters_history(demo):
    replica = demo.with_role("replica")[0]
    earlier = demo.events()
    demo.promote(replica)

    def has_been_told():
        new = [event for event in demo.events() if event not in earlier]
        return any(event["reason"] == "PrimaryChanged" and replica in event["message"] for event in new)

    eventually(has_been_told, "an Event")
    demo.wait_healed()


def test_a_settled_cluster_causes_no_api_writes(site, demo):
    def writes():
        methods = ("POST", "PUT", "PATCH", "DELETE")
        counted = sum(site.metric("slotkeeper_api_requests_total", method=method) for method in methods)
        objects = [demo.get(), *(found for kind in WRITTEN_KINDS for found in demo.parts(kind).values())]
        return counted, [found["metadata"]["resourceVersion"] for found in objects]

    def wait_for_passes(count):
        enough = site.metric("slotkeeper_pass_seconds_count") + count
        eventually(lambda: site.metric("slotkeeper_pass_seconds_count") >= enough, "passes", interval=1)

    with demo.under_load():
        wait_for_passes(1)
        before = writes()
        wait_for_passes(3)
        assert writes() == before


def test_the_alerts_and_the_dashboard_use_only_metrics_that_are_served(site, demo):
    node = f"{kinds.POD.path(NAMESPACE)}/{demo.with_role('replica')[0]}:9121"
    operator = f"{kinds.POD.path(HOME)}/{site.leader()}:8080"
    demo.patch(config={"slowlog-max-len": 33}, backup={"url": "s3://unused", "schedule": "0 0 29 2 *"})
    demo.wait_ready()
    text = "".join(site.kube.text(f"{pod}/proxy/metrics") for pod in (node, operator))
    demo.patch(backup=None)
    served = {sample.name for family in text_string_to_metric_families(text) for sample in family.samples}
    queries = "".join(
        (ROOT / CHART / "files" / name).read_text() for name in ("alerts.yaml", "dashboard.json")
    )
    used = set(re.findall(r"\b(?:redis|slotkeeper)_\w+", queries)) - {"redis_cluster"}
    assert len(used) > 10
    assert used - served == set()
    assert site.metric("slotkeeper_shard_slots", redis_cluster="demo") == 16384


def test_the_chart_renders_its_monitoring_objects():
    switches = ",".join(f"monitoring.{part}=true" for part in ("podMonitor", "alerts", "dashboard"))
    text = run("helm", "template", "redis", CHART, "--set", f"{switches},monitoring.labels.release=main")
    objects = {
        (found["kind"], found["metadata"]["name"]): found for found in yaml.safe_load_all(text) if found
    }
    labelled = {key for key, found in objects.items() if found["metadata"].get("labels", {}).get("release")}
    assert labelled == {
        ("PodMonitor", "redis-slotkeeper"),
        ("PodMonitor", "redis-slotkeeper-nodes"),
        ("PrometheusRule", "redis-slotkeeper"),
        ("ConfigMap", "redis-slotkeeper"),
    }
    assert objects["PrometheusRule", "redis-slotkeeper"]["spec"]["groups"][0]["rules"]
    assert json.loads(objects["ConfigMap", "redis-slotkeeper"]["data"]["slotkeeper.json"])["panels"]


def test_the_chart_passes_a_priority_labels_and_annotations_to_the_operators_pod():
    values = {"priorityClassName": "high", "podLabels": {"team": "a"}, "podAnnotations": {"note": "b: c"}}
    text = run(
        "helm", "template", "redis", CHART, "-f-", "-stemplates/deployment.yaml", stdin=json.dumps(values)
    )
    deployment = yaml.safe_load(text)["spec"]
    pod = deployment["template"]
    assert pod["metadata"]["labels"] == deployment["selector"]["matchLabels"] | {"team": "a"}
    assert (pod["metadata"]["annotations"], pod["spec"]["priorityClassName"]) == ({"note": "b: c"}, "high")


@pytest.mark.parametrize(("role", "may_change"), [("view", False), ("edit", True), ("admin", True)])
def test_the_built_in_roles_cover_redisclusters(site, role, may_change):
    def may(verb, *more):
        question = ["auth", "can-i", verb, "redisclusters", *more, f"--as={role}-user", "-n", NAMESPACE]
        return run("sh", "-c", 'kubectl "$@" || true', "sh", *question).strip() == "yes"

    kubectl("create", "rolebinding", role, f"--clusterrole={role}", f"--user={role}-user")
    eventually(lambda: may("list"), "the binding to take effect")
    assert may("create") is may("patch", "--subresource=scale") is may_change
    assert not may("patch", "--subresource=status")
    kubectl("delete", "rolebinding", role)


def test_the_image_has_bytecode_for_the_standard_library(site):
    check = "import asyncio, os; print(os.path.exists(asyncio.__cached__))"
    assert kubectl("exec", "application", "-c", "agent", "--", "python", "-c", check) == "True\n"


def test_the_install_without_helm_is_the_charts_and_is_accepted(site):
    [(path, text)] = files.from_chart().items()
    assert (ROOT / path).read_text() == text, "run `make manifests`"
    assert "deployment.apps/slotkeeper" in run("kubectl", "apply", "--dry-run=server", "-f", str(ROOT / path))
