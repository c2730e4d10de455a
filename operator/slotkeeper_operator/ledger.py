"""Which keys are left over from a finished move, and which belong to one that is unfinished.

A node that restarts from files older than a move has keys in slots that it gave away. Nothing on the nodes
tells those from the only copies of moved keys. So they are merged into the slot, unless this operator saw the
slot emptied there before that restart, and the process that took the slot still has it.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from slotkeeper_operator.picture import Node, Picture
from slotkeeper_operator.slots import NO_SLOTS, Slots


class _Move(NamedTuple):
    #: The name and the run ID of each node in the source's shard.
    sources: tuple[tuple[str, str], ...]
    target_run: str


class Ledger:
    def __init__(self) -> None:
        self._drained: dict[_Move, Slots] = {}

    def record(self, source_shard: Iterable[Node], target: Node, slots: Slots) -> None:
        self.forget(slots)
        move = _Move(tuple((node.name, node.run_id) for node in source_shard), target.run_id)
        self._drained[move] = self._drained.get(move, NO_SLOTS) | slots

    def forget(self, slots: Slots) -> None:
        self._drained = {move: rest for move, held in self._drained.items() if (rest := held - slots)}

    def mark_leftovers(self, picture: Picture) -> Picture:
        nodes = dict(picture.nodes)
        targets = {node.run_id: node for node in nodes.values()}
        for move, slots in list(self._drained.items()):
            if target := targets.get(move.target_run):
                kept = (slots & target.slots) - target.migrating
                self.forget(slots - kept)
                for node in (nodes[name] for name in _rewound(move, picture)):
                    nodes[node.name] = replace(node, leftovers=node.leftovers | (node.strays & kept))
        return replace(picture, nodes=nodes)


def _rewound(move: _Move, picture: Picture) -> list[str]:
    """The source's whole shard once one of it has restarted, since the others may have synced from that."""
    nodes = picture.nodes
    restarted = {name for name, run_id in move.sources if name in nodes and nodes[name].run_id != run_id}
    shards = {member.shard for member in picture.members if member.name in restarted}
    return [member.name for member in picture.members if member.shard in shards and member.name in nodes]
