"""The modes with one primary in miniature, with the planner at work on them. A copy is a set of writes."""

import itertools
from collections import deque
from dataclasses import dataclass, field, replace

from slotkeeper_operator import steps
from slotkeeper_operator.members import Address, Member, Phase
from slotkeeper_operator.picture import Link, Node, Picture, Watch
from slotkeeper_operator.plan import arrange, plan
from slotkeeper_operator.report import report
from slotkeeper_operator.spec import Spec
from slotkeeper_operator.spec.credentials import Credentials
from slotkeeper_operator.spec.settings import NOBODY, Settings
from tests.operator.lineage import Lineage

_numbers = itertools.count(1)


@dataclass(eq=False)
class Copy:
    member: Member
    id: str = ""
    writes: frozenset[int] = frozenset()
    #: It falls as writes are made, so that going by it picks the stale copy.
    keys: int = 0
    lineage: Lineage = field(default_factory=Lineage)
    dialling: Address | None = None
    was_linked: bool = False
    electable: bool = False

    @property
    def runs(self):
        return self.member.phase is Phase.RUNNING


class Group:
    def __init__(self, mode, replicas=1, engine="slotkeeper", **fields):
        self.fields = {"mode": mode, "replicasPerShard": replicas, "engine": engine} | fields
        self.status = self.watched = None
        self.epoch = 0
        self.acknowledged = frozenset()
        self.recent = deque(maxlen=2)
        self.copies = {}
        for index in range(replicas + 1):
            name = f"m-{index}"
            self.copies[name] = Copy(Member(name, 0, index, Phase.STARTING, volume=name))
            self.start(name)
        self.sentinels = [
            Member(f"s-{index}", None, index, Phase.RUNNING, Address("sentinel", index))
            for index in range(self.settings.spec.sentinel_count)
        ]
        self.settle()
        self.write()

    @property
    def settings(self):
        return Settings(Spec.model_validate(self.fields), Credentials(("key",)))

    @property
    def primary(self):
        return next((n for n, copy in self.copies.items() if copy.runs and copy.dialling is None), None)

    def source_of(self, copy):
        sources = (other for other in self.copies.values() if other.runs and other.dialling is None)
        return next((other for other in sources if copy.runs and other.member.address == copy.dialling), None)

    # ---- What happens to it

    def start(self, name, same_address=False):
        copy, number = self.copies[name], next(_numbers)
        address = copy.member.address if same_address else Address("pod", number)
        copy.member = replace(copy.member, phase=Phase.RUNNING, address=address)
        copy.id, copy.dialling = f"{number:040x}", Address(*NOBODY)
        copy.was_linked = copy.electable = False
        if self.fields["engine"] == "redis":
            copy.lineage.forget()

    def hold(self, name, **facts):
        self.copies[name].member = replace(self.copies[name].member, phase=Phase.STUCK, **facts)

    def wipe(self, name):
        self.copies[name] = Copy(replace(self.copies[name].member, stranded=False, led_last=False))
        self.start(name)

    def delete_and_apply(self):
        self.status = self.watched = None
        for name in [name for name, copy in self.copies.items() if copy.runs]:
            self.start(name)

    def write(self):
        primary = self.copies[self.primary]
        primary.writes |= {next(_numbers)}
        primary.keys = 1000 - len(primary.writes)
        primary.lineage.write()
        self.acknowledged |= primary.writes
        self.replicate()

    def replicate(self):
        for copy in self.copies.values():
            if source := self.source_of(copy):
                copy.writes, copy.keys, copy.was_linked = source.writes, source.keys, True
                copy.lineage.copy(source.lineage)

    def promote(self, name):
        self.copies[name].dialling = None
        self.copies[name].lineage.open_stream()

    def fail_over(self, name):
        """As the sentinels do it."""
        self.promote(name)
        self.watched, self.epoch = self.copies[name].member.address, self.epoch + 1
        for copy in self.copies.values():
            if copy.dialling and copy.was_linked:
                copy.dialling = self.watched
        self.replicate()

    # ---- The operator

    def picture(self):
        digest = self.settings.digest
        nodes = {name: self._node(copy, digest) for name, copy in self.copies.items() if copy.runs}
        for member in self.sentinels:
            watch = self.watched and Watch(
                self.watched,
                quorum=self.settings.spec.quorum,
                epoch=self.epoch,
                replicas=frozenset(copy.member.address for copy in self.copies.values()) - {self.watched},
                sentinels=frozenset((peer.name, peer.address) for peer in self.sentinels if peer != member),
            )
            nodes[member.name] = Node(member.name, member.address, member.name, stamp=digest, watch=watch)
        members = [*(copy.member for copy in self.copies.values()), *self.sentinels]
        return Picture(members, nodes, previous=self.status)

    def _node(self, copy, digest):
        return Node(
            copy.member.name,
            copy.member.address,
            copy.id,
            stamp=digest,
            keys=copy.keys,
            position=copy.lineage.reported(),
            contents=hash(copy.writes),
            electable=copy.electable,
            link=copy.dialling and Link(copy.dialling, bool(self.source_of(copy)), copy.was_linked),
            feeds=frozenset(o.member.address for o in self.copies.values() if self.source_of(o) is copy),
        )

    def one_pass(self):
        topology = arrange(self.settings, self.picture())
        decision = plan(topology, self.recent)
        self.status = report(topology, decision, 1)
        if primary := self.status.shards[0].primary:
            for name, copy in self.copies.items():
                copy.member = replace(copy.member, led_last=name == primary)
        self.recent.append(decision.step)
        self._carry_out(decision.step)
        self.replicate()
        return decision

    def settle(self):
        """Returns the last decision of enough passes for all that can be done."""
        return [self.one_pass() for _ in range(12)][-1]

    def _carry_out(self, step):
        match step:
            case steps.Promote(name, takeover=True):
                self.watched = None
                self.promote(name)
            case steps.Promote(name):
                self.fail_over(name)
            case steps.HandOver(primary, replica):
                self.promote(replica)
                self.copies[primary].dialling = self.copies[replica].member.address
            case steps.Follow(pairs):
                for replica, primary in pairs:
                    self.copies[replica].dialling = self.copies[primary].member.address
            case steps.Monitor(_, primary):
                self.watched, self.epoch = self.copies[primary].member.address, 0
            case steps.Replace(name):
                self.wipe(name)
            case steps.Remove(names):
                self.copies = {name: copy for name, copy in self.copies.items() if name not in names}
            case None | steps.Wait():
                pass
            case steps.SetPriority(names, priority):
                for name in names:
                    self.copies[name].electable = priority != "0"
            case _:
                raise AssertionError(f"the model does not know {step!r}")

    def assert_whole(self):
        decision = self.settle()
        assert (decision.step, decision.problems) == (None, ())
        assert all(copy.writes == self.acknowledged for copy in self.copies.values())
