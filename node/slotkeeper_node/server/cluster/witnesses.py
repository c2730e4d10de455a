"""What `durability sync` needs to know of the cluster."""

from collections.abc import Callable

from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.messages import Trait
from slotkeeper_node.replication.tickets import Ticket


class Witnesses:
    """Implements `durability.Membership`."""

    def __init__(self, core: ClusterCore, flush: Callable[[], None]) -> None:
        self._core = core
        self._flush = flush
        self._view = core.view

    def voters(self) -> frozenset[str]:
        return frozenset(voter.id for voter in self._view.voters)

    def knows(self, node_id: str) -> bool:
        return not self._core.membership.is_forgotten(node_id)

    def request_revocation(self, ticket: Ticket, term: int) -> None:
        self._core.voting.request_revocation(ticket, term)
        self._flush()

    def strangers(self) -> list[str]:
        return [peer.id for peer in self._view.peers if peer.is_slotkeeper is False]

    def all_sync(self) -> bool:
        return all(peer.traits & Trait.SYNC for peer in self._view.peers if peer.heard_at)
