"""A stand-in for a node's keys and replication stream, around the real in-sync set.

Data is a log, and an offset is a position in it. Each key holds a list and is named by its slot.
"""

from dataclasses import dataclass, field

from slotkeeper_node.replication.insync import InSyncSet
from slotkeeper_node.replication.position import NOTHING
from slotkeeper_node.replication.tickets import Roster
from slotkeeper_node.replication.trail import Source

PORT = 6379
PATIENCE = 400


@dataclass
class Storage:
    """What survives a restart. An entry is on disk as soon as it is logged."""

    log: list = field(default_factory=list)
    has_synced: bool = False
    # False from a loss of data until the node has been brought up to date or has resumed as primary.
    intact: bool = True


class SimulatedData:
    def __init__(self, node, storage):
        self._node = node
        self._storage = storage
        logged = Source.INTACT if node.options.sync else Source.LOG
        self.source = logged if storage.intact else Source.MISSING_LOG
        self._position, self._applied = NOTHING, 0
        self.keys, self.roster, self._slot_states = {}, Roster(), {}
        self.paused = False
        self.leading = False
        self.in_sync = None
        self._held = []
        self._replicas = {}
        self._primary = self._upstream = None
        self._dialled_at = 0
        self.link_up = self.drained = False
        for entry in storage.log:
            self._apply(entry)

    @property
    def offset(self):
        return len(self._storage.log)

    @property
    def position(self):
        return self._position if self._storage.has_synced else NOTHING

    @property
    def linked(self):
        return self.link_up

    @property
    def ticket(self):
        return self.roster.ticket_of(self._node.id)

    def link_down_for(self):
        return 0

    def acknowledged(self, replica):
        return next((s.context[1] for s in self._replicas if s.context[0] == replica.id), None)

    def after_script(self, action):
        action()

    def pause_writes(self, paused):
        self.paused = paused

    def finish_writes(self):
        return True

    def slots_with_keys(self, slots):
        return [slot for slot in self.keys if slots >> slot & 1]

    def drop_slot(self, slot):
        self.write(("key", slot, None))

    def replicate_slot_state(self, slot, state):
        self.write(("slot", slot, state))

    def replicated_slots(self):
        return [slot for slot, state in self._slot_states.items() if state]

    def revoked(self, witness, holder, serial):
        if self.in_sync:
            self._node.process.after(0, self._count_revocation, self.in_sync, witness, holder, serial)

    def _count_revocation(self, in_sync, *answer):
        if in_sync is self.in_sync:
            in_sync.revoked(*answer)
            self._release()

    def write(self, entry):
        self._storage.log.append(entry)
        self._apply(entry)
        for socket in self._replicas:
            socket.send(("entry", entry))
        return self.offset

    def when_stable(self, reply):
        """Calls `reply` when a client could be answered. If this node is deposed first, it never is."""
        if not self._node.options.sync:
            reply()
        elif self.in_sync:
            self._held.append((self.offset, reply))
            self._release()

    def _release(self):
        if self.in_sync:
            self.in_sync.saved(self.offset)
        while self._held and self._held[0][0] <= self.in_sync.stable:
            self._held.pop(0)[1]()

    def _apply(self, entry):
        self._applied += 1
        if entry[0] == "stream" or self._position.streams:
            stream = entry[1] if entry[0] == "stream" else self._position.streams[0].stream
            self._position = self._position.advanced(stream, self._applied, wrote=entry[0] == "key")
        match entry:
            case ("key", slot, None):
                self.keys.pop(slot, None)
            case ("key", slot, values):
                self.keys[slot] = values
            case ("roster", roster):
                self.roster = roster
            case ("slot", slot, state):
                self._slot_states[slot] = state

    def replay_slot_states(self):
        for slot, state in self._slot_states.items():
            self._node.core.migrations.learn(slot, state)

    def unfollow(self):
        self._drop_links()
        self._primary = None

    def promote(self, term, *, forced):
        self.unfollow()
        self.resume(term)

    def resume(self, term):
        self.leading = True
        self._storage.has_synced = self._storage.intact = True
        self.write(("stream", f"{self._node.world.random.getrandbits(160):040x}"))
        if self._node.options.sync:
            self.in_sync = InSyncSet(
                self._node.id, self.roster, lambda r: self.write(("roster", r)), term=term, patience=PATIENCE
            )

    def follow(self, primary, *, same_shard):
        self._drop_links()
        self._primary, self.in_sync, self._held, self._dialled_at = primary, None, [], 0
        self.leading = self.drained = False
        if not same_shard:
            self._storage.has_synced = False
            self.write(("roster", Roster()))

    def _drop_links(self):
        for socket in [*self._replicas, *filter(None, [self._upstream])]:
            socket.close()
        self._replicas, self._upstream, self.link_up = {}, None, False

    def tick(self):
        node, core = self._node, self._node.core
        if self._primary:
            waited = node.world.now - self._dialled_at
            if self.link_up and waited > 500:
                # Only traffic shows that the other end has lost power.
                self._dialled_at = node.world.now
                self._upstream.send(("ack", self.offset))
            elif not self.link_up and waited > (1000 if self._upstream else 150):
                self._drop_links()
                self._dialled_at = node.world.now
                self._upstream = node.network.connect(node.process, self._primary.address.ip, PORT, self)
        elif self.in_sync and not self.paused:
            voters = frozenset(voter.id for voter in core.view.voters)
            for ticket in self.in_sync.tick(node.world.now, self.offset, voters):
                core.voting.request_revocation(ticket, self.in_sync.term)
            self._release()

    def connected(self, socket):
        if socket is self._upstream:
            socket.send(("sync", self._node.id, self._primary.id))

    def received(self, socket, message):
        match message:
            case ("sync", replica_id, wanted_id):
                self._feed(socket, replica_id, wanted_id)
            case ("ack", offset):
                socket.context[1] = offset
                if self.in_sync:
                    self.in_sync.acknowledge(socket.context[0], offset)
                    self._release()
            case ("snapshot", log):
                self._load(socket, log)
            case ("entry", entry):
                self.write(entry)
                if entry[0] == "slot":
                    self._node.core.migrations.learn(*entry[1:])
                socket.send(("ack", self.offset))

    def _feed(self, socket, replica_id, wanted_id):
        node, member = self._node, self._node.view.members.get(replica_id)
        if wanted_id != node.id or not (socket.open and self.leading and member):
            socket.close()
            return
        if not node.do(node.core.recovery.expect, member):
            node.process.after(5, self._feed, socket, replica_id, wanted_id)
            return
        for stale in [other for other in self._replicas if other.context[0] == replica_id]:
            stale.close()
            self.closed(stale, False)
        socket.context = [replica_id, 0]
        self._replicas[socket] = None
        socket.send(("snapshot", tuple(self._storage.log)))

    def _load(self, socket, log):
        term = next((entry[1].term for entry in reversed(log) if entry[0] == "roster"), 0)
        if term < self.roster.term:
            self._drop_links()
            return
        self._storage.log, self._storage.has_synced, self._storage.intact = list(log), True, True
        self.keys, self.roster, self._slot_states = {}, Roster(), dict.fromkeys(self._slot_states)
        self._position, self._applied, self.drained = NOTHING, 0, False
        for entry in log:
            self._apply(entry)
        self.replay_slot_states()
        self.link_up = True
        socket.send(("ack", self.offset))

    def closed(self, socket, refused):
        if socket is self._upstream:
            self.drained |= self.link_up
            self._upstream, self.link_up = None, False
            self._node.do(self._node.core.settle)
        elif socket in self._replicas:
            del self._replicas[socket]
            if self.in_sync:
                self.in_sync.disconnect(socket.context[0])
