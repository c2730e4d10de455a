"""What replication asks of the cluster, on a node that is in one."""

from typing import Protocol

from slotkeeper_node.replication.tickets import Ticket

NOT_RESUMED = "LOADING this node has restarted, and its replicas may hold more than it does"


class Membership(Protocol):
    @property
    def node_id(self) -> str: ...

    @property
    def recovering(self) -> bool:
        """This primary has restarted, and does not know yet that no replica holds more."""

    def voters(self) -> frozenset[str]: ...

    def knows(self, node_id: str) -> bool: ...

    def request_revocation(self, ticket: Ticket, term: int) -> None: ...

    def strangers(self) -> list[str]:
        """The members that are not Slotkeeper."""

    def all_sync(self) -> bool: ...
