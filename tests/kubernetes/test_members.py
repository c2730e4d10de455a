"""What the runtime concludes from pods, claims and statuses."""

from datetime import UTC, datetime

import pytest

from slotkeeper_operator.members import Phase
from slotkeeper_operator.runtime.kubernetes import names
from slotkeeper_operator.runtime.kubernetes.growth import quantity
from slotkeeper_operator.runtime.kubernetes.inventory import Seat, set_sizes
from slotkeeper_operator.runtime.kubernetes.names import Place
from slotkeeper_operator.runtime.kubernetes.phases import is_blank, phase_of
from slotkeeper_operator.runtime.kubernetes.report import role_labels
from slotkeeper_operator.status import MemberStatus, ShardStatus, Status

MARKED = {"metadata": {"annotations": {names.REMOVING: "true"}}}
CRASH = {"terminated": {"exitCode": 1, "reason": "Error", "message": "starting\nBad directive\n"}}
UNSCHEDULABLE = {"type": "PodScheduled", "status": "False", "reason": "Unschedulable", "message": "no room"}
LONG_AGO = "2020-01-01T00:00:00Z"


def pod(state=None, last=None, restarts=0, conditions=(), **metadata):
    node = {"name": "redis", "state": state, "lastState": last or {}, "restartCount": restarts}
    status = {"conditions": list(conditions), "containerStatuses": [node] if state else []}
    return {"metadata": {"creationTimestamp": LONG_AGO} | metadata, "status": status}


@pytest.mark.parametrize(
    ("seen", "phase", "problem"),
    [
        (None, Phase.STARTING, ""),
        (pod({"waiting": {"reason": "ContainerCreating"}}), Phase.STARTING, ""),
        (pod({"running": {}}), Phase.RUNNING, ""),
        (pod({"running": {}}, conditions=[{"type": "Ready", "status": "False"}]), Phase.RUNNING, ""),
        (pod({"running": {}}, deletionTimestamp=LONG_AGO), Phase.STOPPING, ""),
        (pod(CRASH), Phase.STARTING, ""),
        (pod(CRASH, restarts=1), Phase.STUCK, "CrashLoopBackOff: exit code 1: starting Bad directive"),
        (
            pod(
                {"waiting": {"reason": "CrashLoopBackOff"}},
                {"terminated": {"exitCode": 137, "reason": "OOMKilled"}},
            ),
            Phase.STUCK,
            "CrashLoopBackOff: exit code 137: OOMKilled",
        ),
        (
            pod({"waiting": {"reason": "ErrImagePull", "message": "no tag"}}),
            Phase.STUCK,
            "ErrImagePull: no tag",
        ),
        (pod(conditions=[UNSCHEDULABLE]), Phase.STUCK, "Unschedulable: no room"),
        (
            pod(conditions=[UNSCHEDULABLE], creationTimestamp=datetime.max.replace(tzinfo=UTC).isoformat()),
            Phase.STARTING,
            "",
        ),
    ],
)
def test_a_pods_phase(seen, phase, problem):
    assert phase_of(Seat(Place(0, 0), seen)) == (phase, problem)


def test_a_claim_that_the_user_deleted_is_a_lost_volume_and_not_a_removal():
    deleted = {"metadata": {"deletionTimestamp": LONG_AGO}}
    assert phase_of(Seat(Place(0, 0), pod({"running": {}}), deleted))[0] is Phase.RUNNING
    assert phase_of(Seat(Place(0, 0), pod({"running": {}}), MARKED))[0] is Phase.REMOVING


@pytest.mark.parametrize(
    ("claim", "ephemeral", "blank"),
    [
        ({"volumeName": "whole"}, False, False),
        ({"dataSource": {"kind": "VolumeSnapshot"}}, False, False),
        ({}, False, True),
        (None, False, False),
        (None, True, True),
    ],
    ids=["bound", "being restored", "never bound", "not listed", "ephemeral"],
)
def test_a_pending_pod_is_blank_only_if_no_volume_waits_for_it(claim, ephemeral, blank):
    seat = Seat(Place(0, 0), pod() | {"spec": {}}, None if claim is None else {"spec": claim})
    assert is_blank(seat, ephemeral=ephemeral) is blank


def test_members_beyond_the_spec_stay_until_they_are_removed():
    seats = [Seat(Place(0, 2)), Seat(Place(1, 0)), Seat(Place(2, 0), claim=MARKED)]
    assert set_sizes({0: 2, None: 0}, seats) == {0: 3, 1: 1}


def test_a_member_on_its_way_out_is_not_made_anew_even_if_it_is_wanted_again():
    seats = [Seat(Place(0, 0)), Seat(Place(0, 1), claim=MARKED), Seat(Place(1, 0), pod=MARKED)]
    assert set_sizes({0: 3, 1: 3}, seats) == {0: 1}


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("a-1-10-2", Place(10, 2)),
        ("a-1-sentinel-0", Place(None, 0)),
        ("a-1-0", None),
        ("a-1-0-0-debug", None),
        ("0-0", None),
    ],
)
def test_a_pods_name_gives_its_place(name, place):
    assert names.place_named(name, "a-1") == place


@pytest.mark.parametrize(
    ("primary", "roles", "labels"),
    [
        ("a", {"a": "unknown", "b": "replica"}, {"a": "primary", "b": "replica"}),
        ("b", {"a": "unknown", "b": "primary"}, {"a": None, "b": "primary"}),
        ("b", {"a": "primary", "b": "primary"}, {"a": None, "b": "primary"}),
        ("b", {"a": "replica", "b": "primary"}, {"a": "replica", "b": "primary"}),
    ],
)
def test_one_pod_of_a_shard_is_labelled_primary(primary, roles, labels):
    members = [MemberStatus(name=name, role=role, synced=True) for name, role in roles.items()]
    status = Status(
        observed_generation=1, conditions=[], shards=[ShardStatus(shard=0, primary=primary, members=members)]
    )
    assert role_labels(status, {"a": "primary", "b": "replica"}) == labels


@pytest.mark.parametrize(
    ("text", "size"),
    [("1.5Gi", 3 << 29), ("1536Mi", 3 << 29), ("2k", 2000), ("1e3", 1000), ("1500m", 1.5), ("7", 7)],
)
def test_quantities(text, size):
    assert quantity(text) == size
