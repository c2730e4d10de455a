"""The Job of a backup, and what is made of its pods."""

import json
import re
from datetime import UTC, datetime, timedelta

import pytest

from slotkeeper_operator.runtime.kubernetes import job, names, pod
from slotkeeper_operator.spec import Spec
from slotkeeper_operator.spec.credentials import Credentials
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import timestamp

CLUSTER = {
    "apiVersion": "slotkeeper.dev/v1",
    "kind": "RedisCluster",
    "metadata": {"name": "demo", "namespace": "shop", "uid": "1"},
}


def template(**backup):
    spec = Spec.model_validate({"backup": {"url": "s3://bucket"} | backup})
    settings = Settings(spec, Credentials(("internal-key",), "hunter2"))
    site = job.Site(CLUSTER, settings, pod.Image("slotkeeper:1"), pod.Account())
    return job.job(site, "demo-backup", spec.backup, title="first", owner=dict(CLUSTER))["spec"]["template"]


def test_it_names_secrets_and_holds_none():
    found = template(secretName="s3-login")
    mounted = [volume["secret"]["secretName"] for volume in found["spec"]["volumes"] if "secret" in volume]
    assert mounted == ["demo-config", "s3-login"]
    assert not any(secret in json.dumps(found) for secret in ("hunter2", "internal-key"))


def test_its_pod_is_no_member():
    assert names.CLUSTER_LABEL not in template()["metadata"]["labels"]


def test_a_url_cannot_name_a_variable():
    [variable] = template(url="s3://bucket/$(HOME)")["spec"]["containers"][0]["env"]
    assert json.loads(variable["value"])["url"] == "s3://bucket/$$(HOME)"


def ago(seconds):
    return timestamp(datetime.now(UTC) - timedelta(seconds=seconds))


def made(seconds_ago, **status):
    return {"metadata": {"creationTimestamp": ago(seconds_ago)}, "status": status}


def worker(seconds_ago, **state):
    return made(seconds_ago, containerStatuses=[{"name": "worker", "state": state}])


UNPULLED = {"reason": "ImagePullBackOff", "message": "no such image"}


@pytest.mark.parametrize("pods", [[], [worker(10, waiting=UNPULLED)], [worker(5000, running={})]])
def test_one_that_is_young_or_runs_is_waited_for(pods):
    assert job.work_of("first", made(10), pods).unfinished


@pytest.mark.parametrize(
    ("seen", "pods", "cause"),
    [
        (made(700), [worker(700, waiting=UNPULLED)], "did not start within 600 s: .*no such image"),
        (
            made(700),
            [pod.merged(worker(700, running={}), {"metadata": {"deletionTimestamp": ago(90)}})],
            "machine",
        ),
        (made(50_000), [worker(50_000, running={})], "over 12 hours"),
        (made(700), [], "did not start within 600 s: see the events"),
        (
            made(10, conditions=[{"type": "Failed", "status": "True"}]),
            [worker(10, terminated={"reason": "OOMKilled", "exitCode": 137})],
            "no result: OOMKilled, exit code 137",
        ),
    ],
)
def test_one_that_is_stuck_or_killed_fails_with_the_cause_and_holds_up_no_other(seen, pods, cause):
    work = job.work_of("first", seen, pods)
    assert not work.unfinished
    assert re.search(cause, work.outcomes[0].message)
