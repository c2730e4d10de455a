"""Nodes that start with no room on their disks."""

import pytest

from slotkeeper_node.server.lifecycle import StartupError
from tests.simulation.host.volume import File
from tests.simulation.scenes.machine import KEY


def restart_without_room(member):
    member.kill()
    member.volume.room = 0
    member.start()


def test_a_member_serves_and_votes_only_once_there_is_room(formed):
    cluster, [(voter, its_replica), (primary, heir), _] = formed()
    voter.write()
    its_replica.kill()
    restart_without_room(voter)
    cluster.wait(lambda: cluster.server is voter, "it to serve")
    assert voter.call("GET", KEY) == b"written"
    primary.kill()
    cluster.run(20)
    assert not heir.leads
    voter.volume.room = None
    cluster.time_to_replace(heir)


def test_a_member_frees_what_a_crash_left_before_it_writes(formed):
    _, [(member,)] = formed(shards=1, replicas=0)
    member.kill()
    member.volume.put("temp-0123456789abcdef.partial", File(b"half a snapshot"))
    member.start()
    assert "temp-0123456789abcdef.partial" not in member.volume.root.entries


def test_a_new_node_does_not_start_with_an_id_that_it_cannot_keep(formed):
    _, [(member,)] = formed(shards=1, replicas=0)
    member.volume.put("nodes.conf", None)
    with pytest.raises(StartupError, match="No space left"):
        restart_without_room(member)
