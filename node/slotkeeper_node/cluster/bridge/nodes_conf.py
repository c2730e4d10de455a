"""What requests ask of whoever writes nodes.conf."""

from typing import Protocol

from slotkeeper_node.dispatch.scheduler import Outcome


class NodesConf(Protocol):
    last_error: str

    def saved(self) -> Outcome:
        """Done once the present view is on disk, or with False once a write of it has failed."""
