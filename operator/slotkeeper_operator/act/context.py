"""What carrying out a step has at hand."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field

from slotkeeper_operator.ledger import Ledger
from slotkeeper_operator.picture import Node
from slotkeeper_operator.plan.topology import Topology
from slotkeeper_operator.runtime import Runtime
from slotkeeper_operator.wire import NodeError, Wire

_POLL_INTERVAL = 0.02


@dataclass(frozen=True)
class Context:
    cluster_name: str
    topology: Topology
    wire: Wire
    runtime: Runtime
    #: Looks again and publishes the status, which the Services follow.
    republish: Callable[[], Awaitable[None]]
    ledger: Ledger = field(default_factory=Ledger)

    def node(self, name: str) -> Node:
        return self.topology.nodes[name]


async def together(work: Iterable[Awaitable[object]]) -> None:
    """Lets every part finish before the first failure is raised, so that one node cannot hold up the rest."""
    for outcome in await asyncio.gather(*work, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome


async def wait_until(condition: Callable[[], Awaitable[bool]], timeout: float, failure: str) -> None:
    deadline = asyncio.get_running_loop().time() + timeout
    while not await condition():
        if asyncio.get_running_loop().time() > deadline:
            raise NodeError(failure)
        await asyncio.sleep(_POLL_INTERVAL)
