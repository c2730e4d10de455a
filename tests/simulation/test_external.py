"""How the reconciler gives real nodes their outside addresses."""

import re

import pytest

from slotkeeper_operator.members import Address
from slotkeeper_operator.pacing import ADDRESS_AWAITED
from slotkeeper_operator.spec.external import EXTERNAL_PORT
from tests.simulation.deployment.client import Client, NotSentError
from tests.simulation.deployment.site import CLIENT_IP, FRESH, Site
from tests.simulation.host.process import Process
from tests.simulation.host.world import new_world
from tests.simulation.test_operator import CONFIG, call

EXTERNAL = {"type": "LoadBalancer"}
FIRST = ["demo-0-0", "demo-0-1", "demo-1-0", "demo-1-1"]


@pytest.fixture
def site():
    with new_world(0, verbose=True) as world:
        yield Site(world, {"shards": 2, "external": EXTERNAL, "config": CONFIG}, addresses=FRESH)


@pytest.fixture
def exposed(site):
    assign(site, *FIRST)
    settle(site)
    return site


def assign(site, *names, port=6379):
    site.outside |= {name: Address(f"{name}.example.com", port) for name in names}
    site.generation += 1
    site.changed()


def settle(site):
    assert site.world.run_until(lambda: site.is_ready, 120), site.status.condition("Ready").message


def from_outside(site, pod, *command):
    client = Process("client", site.network, CLIENT_IP)
    task = client.loop.create_task(Client(site, 1).call_at(pod.ip, EXTERNAL_PORT, command))
    assert site.world.run_until(task.done, 2, step=0.001)
    return task.result()[0]


def shown(site, pod):
    found = re.findall(r" (\S+):(\d+)@", from_outside(site, pod, "CLUSTER", "NODES").decode())
    return {Address(host, int(port)) for host, port in found}


def slot_counts(site):
    return [row.slot_count for row in site.status.shards]


def test_a_new_cluster_has_no_slots_until_its_primaries_have_addresses(site):
    assign(site, *FIRST[:2])
    site.world.run(20)
    assert slot_counts(site) == [0, 0]
    assign(site, FIRST[2])
    site.world.run(20)
    assert slot_counts(site) == [8192, 8192]
    assert site.status.condition("Ready").message == "waiting for an outside address (none for demo-1-1)"
    assign(site, FIRST[3])
    settle(site)
    assert all(shown(site, pod) == set(site.outside.values()) for pod in site.data_pods)
    assert [member.external_address for member in site.status.members] == [
        f"{n}.example.com:6379" for n in FIRST
    ]
    assert b"example.com" not in call(site, site.pods["demo-0-0"], "CLUSTER", "NODES")


def test_an_address_that_never_comes_keeps_slots_away_shows_and_can_be_given_up(exposed):
    exposed.change(shards=3)
    exposed.world.run(20)
    assert not exposed.status.condition("Degraded").holds
    exposed.world.run(ADDRESS_AWAITED)
    degraded = exposed.status.condition("Degraded")
    assert (degraded.reason, degraded.message) == (
        "NoExternalAddress",
        "none for demo-2-0; none for demo-2-1",
    )
    assert slot_counts(exposed) == [8192, 8192, 0]
    exposed.change(shards=2)
    settle(exposed)


def test_a_new_replica_that_outsiders_could_not_reach_is_not_attached(exposed):
    exposed.change(replicasPerShard=2)
    assign(exposed, "demo-0-2")
    exposed.world.run(20)
    roles = {member.name: member.role for member in exposed.status.members}
    assert (roles["demo-0-2"], roles["demo-1-2"]) == ("replica", "joining")


def test_an_address_is_followed_and_withdrawn_even_under_a_spec_that_is_refused(exposed):
    exposed.change(users=[{"name": "default", "rules": "+nothing"}])
    assign(exposed, "demo-1-0", port=7000)
    del exposed.outside["demo-0-1"]
    exposed.world.run(10)
    assert exposed.status.condition("Degraded").reason == "UserRefused"
    assert all(shown(exposed, pod) == set(exposed.outside.values()) for pod in exposed.data_pods)


def test_a_member_restarts_with_its_address_and_no_operator(exposed):
    exposed.kill_operator()
    (pod := exposed.pods["demo-0-1"]).process.kill()
    pod.volume.lose_power()
    exposed.world.run(10)
    assert shown(exposed, pod) == set(exposed.outside.values())


def test_the_port_is_closed_and_opened_with_no_restart(exposed):
    processes, pod = [pod.process for pod in exposed.data_pods], exposed.pods["demo-0-0"]
    exposed.change(external=None)
    settle(exposed)
    assert b"external_" not in call(exposed, pod, "INFO", "cluster")
    with pytest.raises(NotSentError):
        from_outside(exposed, pod, "PING")
    exposed.change(external=EXTERNAL)
    settle(exposed)
    assert shown(exposed, pod) == set(exposed.outside.values())
    assert [pod.process for pod in exposed.data_pods] == processes
