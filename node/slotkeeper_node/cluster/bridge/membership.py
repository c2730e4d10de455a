"""What replication needs to know of the cluster."""

from collections.abc import Callable

from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.messages import Trait
from slotkeeper_node.replication.tickets import Ticket


class ClusterMembership:
    """Implements `replication.membership.Membership`.

    The core is built on replication, so it is looked up at each question. None is asked before it exists.
    """

    def __init__(self, find_core: Callable[[], ClusterCore], flush: Callable[[], None]) -> None:
        self._find_core = find_core
        self._flush = flush

    @property
    def node_id(self) -> str:
        return self._find_core().view.myself.id

    @property
    def recovering(self) -> bool:
        return self._find_core().recovery.active

    def voters(self) -> frozenset[str]:
        return frozenset(voter.id for voter in self._find_core().view.voters)

    def knows(self, node_id: str) -> bool:
        return not self._find_core().membership.is_forgotten(node_id)

    def request_revocation(self, ticket: Ticket, term: int) -> None:
        self._find_core().voting.request_revocation(ticket, term)
        self._flush()

    def strangers(self) -> list[str]:
        return [peer.id for peer in self._find_core().view.peers if peer.is_slotkeeper is False]

    def all_sync(self) -> bool:
        return all(peer.traits & Trait.SYNC for peer in self._find_core().view.peers if peer.heard_at)
