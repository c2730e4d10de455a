"""What each step does to the model. Each is a generator, so that a crash can come between its parts."""

from dataclasses import replace
from functools import singledispatch

from slotkeeper_operator import steps
from slotkeeper_operator.members import Phase
from slotkeeper_operator.slots import NO_SLOTS


@singledispatch
def parts(step, world):
    raise AssertionError(f"the model does not know {step!r}")


@parts.register
def _wait(step: steps.Wait, world):
    yield


@parts.register
def _configure(step: steps.Configure, world):
    for name in step.nodes:
        world.seats[name].server.stamp = step.digest
        yield


@parts.register
def _restart(step: steps.Restart | steps.Relocate, world):
    seat = world.seats[step.member]
    world.set_phase(seat, Phase.STARTING)
    seat.revision, seat.server.address = world.settings.revision(), world.new_address()
    seat.server.stamp = world.settings.digest
    if world.settings.spec.storage.ephemeral:
        seat.server = world.new_server()
    yield


@parts.register
def _replace(step: steps.Replace, world):
    seat = world.seats[step.member]
    seat.server = world.new_server()
    world.set_phase(seat, Phase.STARTING, stranded=False)
    yield


def _forget_everywhere(world, ids):
    for server in world.live():
        if server.id not in ids:
            server.forget(ids)
            yield


@parts.register
def _forget(step: steps.Forget, world):
    yield from _forget_everywhere(world, step.ids)


@parts.register
def _remove(step: steps.Remove, world):
    seats = [world.seats[name] for name in step.members]
    yield from _forget_everywhere(world, {s.server.id for s in seats if s.member.phase is Phase.RUNNING})
    for seat in seats:
        later = [s for s in world.seats.values() if s.member.shard == seat.member.shard]
        later = [
            s for s in later if s.member.index > seat.member.index and s.member.phase is not Phase.REMOVING
        ]
        assert not later, "a StatefulSet can lose only its last pod"
        world.set_phase(seat, Phase.REMOVING)
        seat.server.keys = set()
        yield
        del world.seats[seat.member.name]
        yield


@parts.register
def _meet(step: steps.Meet, world):
    for pair in step.pairs:
        caller, callee = (world.seats[name].server for name in pair)
        world.hear(callee, caller)
        world.hear(caller, callee)
        yield


@parts.register
def _follow(step: steps.Follow, world):
    for pair in step.pairs:
        replica, primary = (world.seats[name].server for name in pair)
        assert replica.primary_id or not (replica.slots or replica.keys), "Redis would refuse"
        replica.follow(primary)
        yield


@parts.register
def _detach(step: steps.Detach, world):
    seat = world.seats[step.replica]
    seat.server = replace(world.new_server(seat.server.address), id=seat.server.id)
    yield


@parts.register
def _empty(step: steps.Empty, world):
    world.write(world.seats[step.node].server, set())
    yield


@parts.register
def _hand_over(step: steps.HandOver, world):
    assert world.seats[step.replica].server.linked
    world.promote(world.seats[step.replica].server)
    yield


@parts.register
def _promote(step: steps.Promote, world):
    replica = world.seats[step.replica].server
    old = [seat for seat in world.seats.values() if seat.server.id == replica.primary_id]
    assert all(seat.member.phase is Phase.STUCK for seat in old), "its primary may still run"
    world.promote(replica)
    yield


@parts.register
def _assign(step: steps.Assign, world):
    for name, slots in step.shares:
        server = world.seats[name].server
        assert not any(seat.server.slots & slots for seat in world.seats.values() if not seat.member.stranded)
        server.view = {i: replace(peer, slots=peer.slots - slots) for i, peer in server.view.items()}
        server.slots, server.epoch = server.slots | slots, world.next_epoch()
        yield


@parts.register
def _bump_epoch(step: steps.BumpEpoch, world):
    world.seats[step.primary].server.epoch = world.next_epoch()
    yield


@parts.register
def _search_slots(step: steps.SearchSlots, world):
    for name in step.nodes:
        world.seats[name].server.importing |= step.slots
        yield


@parts.register
def _close_slots(step: steps.CloseSlots, world):
    for name in step.nodes:
        server = world.seats[name].server
        server.importing, server.migrating = server.importing - step.slots, server.migrating - step.slots
        yield


@parts.register
def _move_slots(step: steps.MoveSlots, world):
    source, target, slots = world.seats[step.source].server, world.seats[step.target].server, step.slots
    assert slots - source.slots == NO_SLOTS
    target.importing |= slots
    yield
    source.migrate(slots, target)
    yield
    for key in sorted(key for key in source.keys if key in slots):
        world.write(target, target.keys | {key})
        world.write(source, source.keys - {key})
        yield
    target.slots, target.importing = target.slots | slots, target.importing - slots
    target.view = {i: replace(peer, slots=peer.slots - slots) for i, peer in target.view.items()}
    target.epoch = world.next_epoch()
    world.broadcast(target)
    yield
    source.migrating -= slots
    yield
