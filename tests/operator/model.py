"""A cluster in miniature: enough of Redis's gossip, elections and replication to put the planner through.

A key is the number of its slot. Wherever Redis would drop data, so does the model.
"""

import itertools
from dataclasses import dataclass, field, replace

from slotkeeper_operator.members import Address, Member, Phase
from slotkeeper_operator.picture import Link, Node, Peer, Picture
from slotkeeper_operator.slots import NO_SLOTS, Slots
from tests.operator.lineage import Lineage


@dataclass(eq=False)
class Server:
    id: str
    address: Address
    stamp: str = ""
    primary_id: str | None = None
    dialling: Address | None = None
    linked: bool = False
    was_linked: bool = False
    epoch: int = 0
    slots: Slots = NO_SLOTS
    importing: Slots = NO_SLOTS
    migrating: Slots = NO_SLOTS
    #: The ID of the node to which each slot was last marked as migrating.
    destinations: dict[int, str] = field(default_factory=dict)
    keys: set[int] = field(default_factory=set)
    lineage: Lineage = field(default_factory=Lineage)
    view: dict[str, Peer] = field(default_factory=dict)

    def describe(self):
        return Peer(self.id, self.address, self.primary_id, 0 if self.primary_id else self.epoch, self.slots)

    def follow(self, primary):
        self.primary_id, self.dialling, self.linked = primary.id, primary.address, False
        self.slots = self.importing = self.migrating = NO_SLOTS

    def migrate(self, slots, target):
        self.migrating |= slots
        self.destinations |= dict.fromkeys(slots, target.id)

    def forget(self, ids):
        self.view = {i: peer for i, peer in self.view.items() if i not in ids or i == self.primary_id}
        self.migrating = Slots.of(slot for slot in self.migrating if self.destinations[slot] not in ids)

    def stop(self):
        self.linked = self.was_linked = False


@dataclass(eq=False)
class Seat:
    member: Member
    server: Server
    revision: str


class World:
    def __init__(self):
        self.seats = {}
        self.settings = None
        #: Like Redis 8.4, nodes show no keys in a slot that they neither own nor import.
        self.hides_strays = False
        self._numbers = itertools.count(1)

    def new_address(self):
        return Address("127.0.0.1", next(self._numbers))

    def new_server(self, address=None):
        return Server(f"{next(self._numbers):040x}", address or self.new_address(), self.settings.digest)

    def apply(self, settings):
        self.settings = settings
        shrinking = {seat.member.shard for seat in self.seats.values() if seat.member.phase is Phase.REMOVING}
        for shard in set(range(settings.spec.shards)) - shrinking:
            for index in range(settings.spec.members_per_shard):
                if (name := f"m-{shard}-{index}") not in self.seats:
                    member = Member(
                        name, shard, index, Phase.STARTING, machine=f"host-{(shard // 2 + index) % 3}"
                    )
                    self.seats[name] = Seat(member, self.new_server(), settings.revision())

    def set_phase(self, seat, phase, **facts):
        seat.member = replace(seat.member, phase=phase, **facts)
        if phase is not Phase.RUNNING:
            seat.server.stop()
            for server in self.live():
                server.linked &= server.primary_id != seat.server.id

    def live(self):
        return [seat.server for seat in self.seats.values() if seat.member.phase is Phase.RUNNING]

    def stored_keys(self):
        """The keys on every volume that still exists."""
        return set().union(*(seat.server.keys for seat in self.seats.values() if not seat.member.stranded))

    def next_epoch(self):
        return next(self._numbers) + 10_000

    def write(self, primary, keys):
        primary.lineage.write()
        for server in self.live():
            if server is primary or (server.linked and server.primary_id == primary.id):
                server.keys = set(keys)
                server.lineage.copy(primary.lineage)

    def promote(self, replica):
        old = replica.view.get(replica.primary_id)
        replica.slots = old.slots if old else NO_SLOTS
        if old:
            replica.view[old.id] = replace(old, slots=NO_SLOTS)
        replica.primary_id, replica.dialling, replica.linked = None, None, False
        replica.epoch = self.next_epoch()
        replica.lineage.open_stream()
        self.broadcast(replica)

    def broadcast(self, sender):
        for server in self.live():
            if server is not sender and sender.id in server.view:
                peer = sender.view.get(server.id)
                if peer and peer.address == server.address:
                    self.hear(server, sender)

    def hear(self, listener, sender):
        """Like Redis, it keeps a slot with its old owner until a claim with a higher epoch comes."""
        known = listener.view.get(sender.id)
        truth = sender.describe()
        if known == truth and not sender.slots & listener.slots:
            return
        won = sender.slots
        for peer in list(listener.view.values()):
            if peer.id != sender.id and peer.slots & won:
                if peer.epoch < sender.epoch:
                    listener.view[peer.id] = replace(peer, slots=peer.slots - won)
                    if peer.id == listener.primary_id and not peer.slots - won and peer.slots == sender.slots:
                        listener.follow(sender)
                else:
                    won -= peer.slots
        if contested := listener.slots & won:
            if listener.epoch >= sender.epoch:
                won -= contested
            elif listener.slots == sender.slots:
                listener.follow(sender)
            else:
                listener.slots -= contested
                self.write(listener, {key for key in listener.keys if key not in contested})
        kept = known.slots if known and sender.primary_id is None else NO_SLOTS
        listener.view[sender.id] = replace(truth, slots=won | kept)

    def tick(self, chance):
        """Lets some of what happens by itself happen. `chance()` decides about each thing."""
        for seat in self.seats.values():
            if seat.member.phase is Phase.STARTING and chance():
                self.set_phase(seat, Phase.RUNNING)
        self.gossip(chance)

    def gossip(self, chance):
        live = self.live()
        # A primary that returns hears of a newer claim before it serves or feeds anybody.
        for server in live:
            if server.slots or chance():
                self.broadcast(server)
        by_id = {server.id: server for server in live}
        for server in live:
            if chance():
                self._notice_failures(server, by_id)
            if server.primary_id and chance():
                self._replicate(server, by_id)
        epochs = set()
        for server in live:
            if server.primary_id is None and server.epoch in epochs and server.view:
                server.epoch = self.next_epoch()
            epochs.add(server.epoch)

    def _notice_failures(self, server, by_id):
        for peer in list(server.view.values()):
            if peer.id not in by_id and not peer.failing:
                server.view[peer.id] = replace(peer, failing=True)

    def _replicate(self, replica, by_id):
        primary = by_id.get(replica.primary_id)
        if primary and primary.address == replica.dialling and primary.primary_id is None:
            replica.linked = replica.was_linked = True
            replica.keys = set(primary.keys)
            replica.lineage.copy(primary.lineage)
        elif primary is None and replica.was_linked:
            dead = replica.view.get(replica.primary_id)
            voters = [peer for peer in replica.view.values() if peer.slots]
            votes = sum(peer.id in by_id and not peer.failing for peer in voters)
            stored = next(
                (s.server.keys for s in self.seats.values() if s.server.id == replica.primary_id), None
            )
            current = stored is None or stored == replica.keys
            if dead and dead.failing and dead.slots and votes > len(voters) // 2 and current:
                self.promote(replica)

    def picture(self, previous):
        members, nodes, live = [], {}, self.live()
        for name, seat in self.seats.items():
            server, current = seat.server, seat.revision == self.settings.revision()
            if (seat.member.address, seat.member.up_to_date) != (server.address, current):
                seat.member = replace(seat.member, address=server.address, up_to_date=current)
            members.append(seat.member)
            if seat.member.phase is Phase.RUNNING:
                nodes[name] = _node(name, server, live, self.hides_strays)
        return Picture(members, nodes, previous=previous)


def _node(name, server, live, hides_strays):
    is_primary = server.primary_id is None
    strays = Slots.of(key for key in server.keys if is_primary and key not in server.slots)
    leaving = {slot: server.destinations[slot] for slot in server.migrating}
    return Node(
        name,
        server.address,
        server.id,
        stamp=server.stamp,
        keys=len(server.keys),
        position=server.lineage.reported(),
        link=None if is_primary else Link(server.dialling, server.linked, server.was_linked),
        feeds=frozenset(other.address for other in live if other.linked and other.primary_id == server.id),
        primary_id=server.primary_id,
        epoch=server.epoch,
        slots=server.slots,
        importing=server.importing,
        migrating=server.migrating,
        destinations={
            to: Slots.of(slot for slot in leaving if leaving[slot] == to) for to in set(leaving.values())
        },
        strays=strays & server.importing if hides_strays else strays,
        peers=frozenset([*server.view.values(), server.describe()]),
    )
