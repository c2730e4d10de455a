"""News that comes late, or in the wrong order. Most of it is handed to the core, as no fault is so exact."""

import pytest

from slotkeeper_node.cluster.messages import Message, Pong, Reign, Update, VoteRequest


def test_a_primary_that_hears_of_its_successor_passes_its_slots_on(formed):
    _, [(primary, replica), *_] = formed()
    me = primary.view.myself
    slots = me.slots
    with primary.inside() as core:
        core.ownership.on_reign(Reign(replica.id, me.shard, me.term + 1))
    assert (me.primary.id, me.primary.slots) == (replica.id, slots)


def test_a_candidate_that_knows_none_of_its_shard_s_slots_is_told_them_first(formed):
    cluster, [_, (primary, replica), _] = formed()
    primary.call("CLUSTER", "BUMPEPOCH")
    cluster.run(0.05)
    slots = primary.view.myself.slots
    primary.freeze()
    with replica.inside() as core:
        core.view.unassign(slots)
        replica.sees(primary).config_epoch = 0
        # In the same turn, before a heartbeat can put it right.
        core.manual.start(force=True)
    cluster.time_to_replace(replica)
    assert replica.view.myself.slots == slots


def test_a_candidate_does_not_count_the_vote_of_a_primary_that_another_voter_knows_is_replaced(formed):
    cluster, [(deposed, successor), (aware, _), (primary, candidate)] = formed()
    cluster.isolate(deposed, candidate)
    successor.call("CLUSTER", "FAILOVER", "FORCE")
    cluster.time_to_replace(successor)
    cluster.run(0.05)
    request = candidate.core.outbox.header()._replace(current_epoch=aware.view.current_epoch + 1, forced=True)
    with aware.inside() as core:
        core.receive(aware.sees(candidate).inbound, Message(request, VoteRequest()))
        answers = [effect.message for effect in core.outbox.effects]
    with candidate.inside() as core:
        for answer in answers:
            core.receive(candidate.sees(aware).link, answer)
    assert {voter.id for voter in candidate.view.voters} == {successor.id, aware.id, primary.id}


def test_a_deposed_primary_cannot_win_back_its_slots_with_a_greater_epoch(formed):
    cluster, [(primary, replica), *_] = formed()
    cluster.isolate(primary)
    cluster.time_to_replace(replica)
    with primary.inside() as core:
        core.view.observe_epoch(100)
    assert primary.call("CLUSTER", "BUMPEPOCH") == b"BUMPED 101"
    cluster.heal()
    cluster.settle()
    assert cluster.server is replica


@pytest.mark.parametrize("durability", ["async", "sync"])
@pytest.mark.parametrize("restarted", [False, True])
def test_stale_word_of_a_former_primary_does_not_make_two_nodes_follow_each_other(
    formed, durability, restarted
):
    cluster, [(primary, replica), (teller, _), _] = formed(durability=durability, cluster_fast_failover="no")
    if restarted:
        primary.kill()
        primary.start()
    stale = Update(primary.view.current_epoch + 1, replica.id, primary.view.myself.slots)
    with primary.inside() as core:
        core.receive(core.link_accepted(teller.ip, primary.ip), Message(teller.core.outbox.header(), stale))
    cluster.settle()
    assert cluster.server is primary


@pytest.mark.parametrize("stamped", [True, False], ids=["slotkeeper", "redis"])
def test_a_late_pong_does_not_undo_a_failover(formed, stamped):
    cluster, [(primary, replica), (observer, _), _] = formed()
    header = replica.core.outbox.header()
    primary.kill()
    cluster.time_to_replace(replica)
    cluster.run(0.05)
    stamp = header.stamp if stamped else None
    late, heir = (
        header._replace(current_epoch=replica.view.current_epoch, stamp=stamp),
        observer.sees(replica),
    )
    with observer.inside() as core:
        core.receive(heir.link, Message(late, Pong([])))
    assert heir.is_primary
    assert observer.view.owner(0) is heir


def test_a_replica_that_late_word_has_made_follow_its_sibling_finds_its_primary(formed):
    cluster, [(primary, replica, sibling), *_] = formed(replicas=2)
    with replica.inside() as core:
        core.roles.follow(replica.sees(sibling), same_shard=True)
    cluster.settle()
    assert replica.view.myself.primary.id == primary.id
