"""Choosing among the copies of a shard. Positions decide, and key counts never do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from hashlib import sha1

from slotkeeper_operator.picture import Log, Node
from slotkeeper_operator.position import NOTHING, UNKNOWN, Order, Position, compare


class Standing(IntEnum):
    """What speaks for a copy where positions do not decide, as after stock Redis restarts from its log."""

    NONE = 0
    #: It was current when its primary was last seen, and has restarted since.
    WAS_CURRENT = 1
    #: Its primary streamed to it until that went.
    STREAMED = 2
    #: It was the last primary, and logged every write.
    LOGGED = 3


@dataclass(frozen=True)
class Ranking:
    #: The copies than which none is known to be newer, the best first.
    contenders: tuple[Node, ...]
    #: False if it would be a guess to prefer the first to the others.
    decided: bool

    @property
    def best(self) -> Node:
        return self.contenders[0]


def rank(nodes: Sequence[Node], standing: Callable[[Node], Standing]) -> Ranking:
    # Histories that have lost their beginnings can form a ring, in which every copy is older than some other.
    newest = [node for node in nodes if not any(is_older(node, other) for other in nodes)] or nodes
    best, *others = sorted(newest, key=standing, reverse=True)
    decided = standing(best) > Standing.NONE or all(covers(best, other) for other in others)
    return Ranking((best, *others), decided)


def is_older(node: Node, other: Node) -> bool:
    return compare(_position(node), _position(other)) in (Order.BEHIND, Order.EARLIER)


def covers(node: Node, other: Node) -> bool:
    """Whether `node` is known to have every write that `other` has."""
    return is_equal(node, other) or compare(_position(node), _position(other)) is Order.AHEAD


def is_equal(node: Node, other: Node) -> bool:
    if (node.is_empty and other.is_empty) or (node.contents is not None and node.contents == other.contents):
        return True
    return compare(_position(node), _position(other)) is Order.SAME


def lags(replica: Node, primary: Node) -> bool:
    """Whether it misses writes on a link that the primary still takes for open. A busy one only seems to."""
    silent = replica.link is not None and (replica.link.quiet or not replica.link.up)
    return silent and replica.address in primary.unheard and not covers(replica, primary)


def is_blank(node: Node) -> bool:
    return _position(node) == NOTHING


def _position(node: Node) -> Position:
    """Stock Redis does not say that its volume is new."""
    untouched = node.is_empty and not node.has_streamed and node.log is not Log.WRITTEN
    return NOTHING if node.position == UNKNOWN and untouched else node.position


def consent_id(*facts: object) -> str:
    """An ID for `acceptDataLoss` where no lost node's is known. It lapses when the facts change."""
    return sha1(repr(facts).encode(), usedforsecurity=False).hexdigest()
