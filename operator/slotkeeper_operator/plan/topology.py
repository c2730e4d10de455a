"""A picture arranged by shard, with the questions that every mode has to answer."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from slotkeeper_operator.members import Member, Phase, Problem
from slotkeeper_operator.picture import Node, Picture
from slotkeeper_operator.plan.copies import Standing, consent_id, covers, is_older
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import ShardStatus

#: In seconds. A replica whose link has been down for longer may have lost it well before its primary went.
_LONGEST_BREAK = 120


@dataclass(frozen=True)
class Shard:
    number: int
    members: tuple[Member, ...]
    #: The members that answered.
    nodes: tuple[Node, ...]
    silent: tuple[Member, ...]
    #: Its row in the status last published.
    previous: ShardStatus | None


class Topology(ABC):
    def __init__(
        self,
        settings: Settings,
        picture: Picture,
        waived: tuple[Problem, ...] = (),
        retired: Mapping[str, str | None] | None = None,
        entire: "Topology | None" = None,
    ) -> None:
        #: The members of drained shards, with their IDs. Only `entire` has them in its picture.
        self.retired = retired or {}
        self._entire = entire
        #: The problems over which `onDataLoss: serve` has spared the user a question.
        self.waived = waived
        self.settings = settings
        self.spec = settings.spec
        self.picture = picture
        self.nodes = picture.nodes
        self.members = {member.name: member for member in picture.members}

    @property
    def entire(self) -> "Topology":
        return self._entire or self

    @abstractmethod
    def choose_primary(self, shard: Shard) -> Node | None:
        """The node that the shard's other members should follow, if it answers."""

    @abstractmethod
    def followed(self, node: Node) -> Node | None:
        """The node that this one replicates, if it answers."""

    @abstractmethod
    def serves(self, node: Node) -> bool:
        """Whether it is a primary to which clients are sent."""

    @abstractmethod
    def disagreements(self) -> Iterator[str]:
        """What the nodes have yet to settle among themselves."""

    @abstractmethod
    def problems(self) -> Iterator[Problem]:
        """What keeps keys from being served."""

    @abstractmethod
    def can_spare(self, shard: Shard) -> bool:
        """Whether the shard's silent members certainly hold nothing that is needed."""

    def is_blank(self, shard: Shard) -> bool:
        """Whether the shard certainly has no keys, on its silent members either."""
        return False

    def last_seen(self, shard: Shard) -> ShardStatus | None:
        """What is known of the shard's last primary."""
        return shard.previous

    def may_feed(self, node: Node) -> bool:
        """Whether a node that started blank can be opened to replicas without wiping one."""
        return True

    @cached_property
    def shards(self) -> dict[int, Shard]:
        previous = {row.shard: row for row in self.picture.previous.shards} if self.picture.previous else {}
        grouped: dict[int, list[Member]] = {number: [] for number in range(self.spec.shards)}
        for member in sorted(self.picture.members, key=lambda member: member.index):
            if member.shard is not None and member.phase is not Phase.REMOVING:
                grouped.setdefault(member.shard, []).append(member)
        return {
            number: Shard(
                number,
                tuple(members),
                nodes=tuple(self.nodes[member.name] for member in members if member.name in self.nodes),
                silent=tuple(member for member in members if member.name not in self.nodes),
                previous=previous.get(number),
            )
            for number, members in sorted(grouped.items())
        }

    @cached_property
    def primaries(self) -> dict[int, Node]:
        chosen = ((number, self.choose_primary(shard)) for number, shard in self.shards.items())
        return {number: node for number, node in chosen if node}

    @cached_property
    def sentinels(self) -> list[Member]:
        present = (member for member in self.picture.members if member.phase is not Phase.REMOVING)
        return sorted((member for member in present if member.shard is None), key=lambda member: member.index)

    def wanted(self, name: str) -> bool:
        member = self.members[name]
        if member.shard is None:
            return member.index < self.spec.sentinel_count
        return member.shard < self.spec.shards and member.index < self.spec.members_per_shard

    def shard_of(self, name: str) -> Shard:
        number = self.members[name].shard
        assert number is not None, "a sentinel belongs to no shard"
        return self.shards[number]

    def primary_of(self, name: str) -> Node | None:
        shard = self.members[name].shard
        return None if shard is None else self.primaries.get(shard)

    def synced(self, name: str) -> bool:
        """Its shard's primary, a replica to which that primary streams, or a sentinel at work."""
        node, primary = self.nodes.get(name), self.primary_of(name)
        if node and self.members[name].shard is None:
            return node.watch is not None
        if node is None or primary is None:
            return False
        if node is primary:
            return True
        streaming = bool(node.link and node.link.up) and node.address in primary.feeds
        waited_for = primary.in_sync is None or node.id in primary.in_sync or not self.serves(primary)
        return streaming and waited_for and self.followed(node) is primary

    def standing(self, node: Node) -> Standing:
        """Of a copy in a shard that has no primary."""
        was_current = self._was_current(node)
        if was_current is not False and _streamed_lately(node):
            return Standing.STREAMED
        return self.standing_by_record(node) if was_current else Standing.NONE

    def standing_by_record(self, node: Node) -> Standing:
        """Of a copy that the status calls current. One that it counts out may have overtaken that since."""
        overtaken = any(
            self._was_current(other) is False and _streamed_lately(other)
            for other in self.shard_of(node.name).nodes
            if not (covers(node, other) or is_older(other, node))
        )
        return Standing.NONE if overtaken else Standing.WAS_CURRENT

    def _was_current(self, node: Node) -> bool | None:
        """When its primary was last seen. None if the status is silent, as on a later primary's replica."""
        row = self.last_seen(self.shard_of(node.name))
        if row is None or row.followers is None or node.primary_id not in (None, row.primary_id):
            return None
        return node.name in row.followers and node.name not in (row.laggards or ())

    def is_destroyed(self, member: Member) -> bool:
        """Whether its copy is gone for good. A member that cannot start but has its volume is only late."""
        keeps_nothing = member.blank or not self.settings.keeps_files
        return member.stranded or (member.phase is Phase.STUCK and keeps_nothing)

    def volume_consent(self, member: Member) -> str:
        return consent_id(member.name, member.volume)

    def is_expendable(self, member: Member) -> bool:
        """Whether its volume may go although no other member is known to hold its keys."""
        return member.blank or self.volume_consent(member) in self.spec.accept_data_loss

    def successors(self, shard: Shard) -> list[Node]:
        """The replicas that could take over now, the best first."""
        fit = [
            node
            for node in shard.nodes
            if not node.is_primary
            and self.synced(node.name)
            and node.can_stand_in_for(self.primaries[shard.number])
            and self.members[node.name].phase is Phase.RUNNING
        ]
        return sorted(
            fit, key=lambda node: (not self.wanted(node.name), not self.members[node.name].up_to_date)
        )


def _streamed_lately(node: Node) -> bool:
    return node.link is not None and node.link.was_up and node.link.down_for <= _LONGEST_BREAK
