"""A random history of spec changes, crashes and accidents, with the planner at work between them."""

import random
from collections import deque
from itertools import islice

from slotkeeper_operator.members import Phase
from slotkeeper_operator.plan import arrange, plan
from slotkeeper_operator.report import report
from slotkeeper_operator.slots import ALL_SLOTS, SLOT_COUNT, Slots
from slotkeeper_operator.spec import Spec
from slotkeeper_operator.spec.credentials import Credentials
from slotkeeper_operator.spec.settings import Settings
from tests.operator.model import World
from tests.operator.model_steps import parts

TROUBLED_PASSES = 25
MOST_CALM_PASSES = 300


class History:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.world = World()
        self.fields = {"config": {}, "spreadPrimaries": (False, True, None)[seed % 3]}
        self.status = None
        self.keys = set()
        self.recent = deque(maxlen=3)
        self.log = []
        self.change_spec()

    @classmethod
    def settled(cls, **fields):
        history = cls(seed=0)
        history.fields |= fields
        history.change_options({})
        history.converge()
        history.write_keys()
        return history

    def run(self):
        if self.random.random() < 0.8:
            self.converge()
            self.write_keys()
        for _ in range(self.random.randrange(TROUBLED_PASSES)):
            if self.random.random() < 0.35:
                trouble = self.random.choice(TROUBLES)
                self.log.append(trouble.__name__)
                trouble(self)
            self.one_pass(troubled=True)
        self.schedule_pending_members()
        self.converge()
        self.check_outcome()

    def one_pass(self, troubled):
        self.world.apply(self.settings)
        topology = arrange(self.settings, self.world.picture(self.status))
        decision = plan(topology, self.recent, overdue=() if troubled else topology.retired)
        if troubled or decision.step is None or topology.retired:
            self.status = report(topology, decision, 1)
        self.recent.append(decision.action)
        if any(problem.reason == "DataLost" for problem in decision.problems):
            self.give_up([owner for owner in topology.awaited if topology.is_lost(owner)], topology)
        if not self.keys and any(problem.reason == "VolumeKept" for problem in decision.problems):
            # A cluster that has never formed looks like one whose only copies are on the lost machines.
            self.accept([topology.volume_consent(m) for m in topology.picture.members if m.stranded])
        if step := decision.action or decision.step:
            limit = self.random.randrange(1, 5) if troubled and self.random.random() < 0.5 else None
            self.log.append(f"{step} (cut after {limit})")
            for _ in islice(parts(step, self.world), limit):
                assert self.world.stored_keys() >= self.keys, "a step dropped the last copy of a key"
            if step is decision.errand and self.status:
                self.status = self.status.without_retired(step.members)
        self.world.tick(lambda: not troubled or self.random.random() < 0.6)
        assert self.world.stored_keys() >= self.keys, "a key was lost in the wake of a step"
        return decision

    def give_up(self, owners, topology):
        """No accident here takes the last copy, but an empty replica looks like one that never synced."""
        assert not any(key in topology.awaited[owner] for owner in owners for key in self.keys)
        self.accept(owners)

    def accept(self, ids):
        self.fields["acceptDataLoss"] = [*self.fields.get("acceptDataLoss", []), *ids]
        self.change_options({})

    def converge(self):
        for _ in range(MOST_CALM_PASSES):
            decision = self.one_pass(troubled=False)
            if decision.step is None and decision.errand is None and not self.status.retired:
                assert not decision.problems
                return
        raise AssertionError("it never settles")

    def check_outcome(self):
        spec, seats = self.settings.spec, self.world.seats.values()
        assert len(seats) == spec.shards * spec.members_per_shard
        assert all(seat.revision == self.settings.revision() for seat in seats)
        owners = [seat for seat in seats if seat.server.slots]
        assert sorted(seat.member.shard for seat in owners) == list(range(spec.shards))
        assert Slots.union(seat.server.slots for seat in owners) == ALL_SLOTS
        for owner in owners:
            assert len(owner.server.slots) - SLOT_COUNT // spec.shards in (0, 1)
            for seat in self.shard_of(owner):
                assert seat.server.keys == {key for key in self.keys if key in owner.server.slots}
                assert set(seat.server.view) == {other.server.id for other in seats if other is not seat}

    def write_keys(self):
        self.keys = set(self.random.sample(range(SLOT_COUNT), 16))
        for server in self.world.live():
            if server.slots:
                self.world.write(server, {key for key in self.keys if key in server.slots})

    def shard_of(self, seat):
        return [other for other in self.world.seats.values() if other.member.shard == seat.member.shard]

    def running(self):
        return [seat for seat in self.world.seats.values() if seat.member.phase is Phase.RUNNING]

    def expendable(self):
        """Seats whose loss leaves a whole copy of their shard, with a node that knows the cluster."""
        return [
            seat
            for seat in self.running()
            if len(shard := self.shard_of(seat)) > 1
            and sum(other.server.linked for other in shard) == len(shard) - 1
        ]

    def change_spec(self):
        self.fields["shards"] = self.random.randint(1, 4)
        self.fields["replicasPerShard"] = self.random.choice((0, 1, 1, 1, 2))
        self.change_options({})

    def change_options(self, options=None):
        if options is None:
            options = {self.random.choice(("tcp-backlog", "timeout")): self.random.randrange(3)}
        self.fields["config"] |= options
        self.settings = Settings(Spec.model_validate(self.fields), Credentials(("key",)))

    def crash_a_node(self):
        for seat in self.random.sample(self.running(), min(1, len(self.running()))):
            self.restart(seat, self.random.choice((seat.server.address, self.world.new_address())))

    def crash_everything(self):
        seats = self.running()
        addresses = [seat.server.address for seat in seats]
        for seat, address in zip(seats, self.random.sample(addresses, len(seats)), strict=True):
            self.restart(seat, address)

    def restart(self, seat, address):
        self.world.set_phase(seat, Phase.STARTING)
        seat.server.address = address

    def lose_a_volume(self):
        for seat in self.random.sample(self.expendable(), min(1, len(self.expendable()))):
            self.world.set_phase(seat, Phase.STARTING)
            seat.server = self.world.new_server(seat.server.address)

    def lose_machines(self):
        by_shard = {seat.member.shard: seat for seat in self.expendable() if self.random.random() < 0.6}
        for seat in by_shard.values():
            self.world.set_phase(seat, Phase.STUCK, stranded=True)

    def hold_the_newest_copy_pending(self):
        """Its replicas are held while it takes a write, and are then the only ones to come back."""
        owners = [seat for seat in self.expendable() if seat.server.slots]
        if not owners or any(server.importing | server.migrating for server in self.world.live()):
            return
        owner = self.random.choice(owners)
        replicas = [seat for seat in self.shard_of(owner) if seat is not owner]
        for seat in replicas:
            self.world.set_phase(seat, Phase.STUCK)
        key = self.random.choice(list(owner.server.slots))
        self.keys.add(key)
        self.world.write(owner.server, owner.server.keys | {key})
        self.world.set_phase(owner, Phase.STUCK)
        for seat in replicas:
            self.restart(seat, self.world.new_address())

    def schedule_pending_members(self):
        for seat in self.world.seats.values():
            if seat.member.phase is Phase.STUCK and not seat.member.stranded:
                self.restart(seat, self.world.new_address())

    def lose_the_status(self):
        self.status = None

    def open_a_slot_by_hand(self):
        owners = [seat.server for seat in self.running() if seat.server.slots]
        if len(owners) > 1:
            source, target = self.random.sample(owners, 2)
            slot = source.slots.lowest(1)
            source.migrate(slot if self.random.random() < 0.7 else Slots(), target)
            target.importing |= slot if self.random.random() < 0.7 else Slots()

    def follow_a_dead_address(self):
        for seat in [seat for seat in self.running() if seat.server.linked][:1]:
            seat.server.dialling, seat.server.linked = self.world.new_address(), False


TROUBLES = [
    *[History.change_spec] * 3,
    History.change_options,
    History.crash_a_node,
    History.crash_everything,
    History.lose_a_volume,
    History.lose_machines,
    History.hold_the_newest_copy_pending,
    History.schedule_pending_members,
    History.lose_the_status,
    History.open_a_slot_by_hand,
    History.follow_a_dead_address,
]
