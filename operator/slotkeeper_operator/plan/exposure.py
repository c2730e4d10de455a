"""The members' addresses for clients from outside."""

from collections.abc import Iterator

from slotkeeper_operator.members import Problem
from slotkeeper_operator.plan.topology import Topology
from slotkeeper_operator.steps import Announce, Step


def check_nodes(topology: Topology) -> Problem | None:
    for node in topology.nodes.values():
        if node.external_port is None:
            return Problem(
                "ExternalRefused",
                f"{node.name} runs stock Redis or Slotkeeper 0.1.0, which cannot give outsiders addresses of "
                "their own. Take spec.external out, update the engine or the image, and then put it back",
            )
    return None


def announce(topology: Topology) -> Iterator[Step]:
    """An address that has gone is withdrawn, since it may soon lead to a stranger."""
    listening = (node for node in topology.nodes.values() if node.external_port)
    wanted = ((node, topology.members[node.name].external) for node in listening)
    if changes := tuple((node.name, address) for node, address in wanted if node.external != address):
        yield Announce(changes)


def missing_addresses(topology: Topology) -> dict[str, str]:
    """Why outsiders cannot reach a member, by its name."""
    members = (topology.members[name] for name in topology.nodes if topology.wanted(name))
    return {member.name: member.unexposed for member in members if member.unexposed}


def delays(topology: Topology) -> Iterator[str]:
    """What planned work has to wait for, or it would send outsiders where they cannot follow."""
    for why in missing_addresses(topology).values():
        yield f"an outside address ({why})"
    for node in topology.nodes.values():
        if node.awaits_address and topology.wanted(node.name):
            yield f"{node.name} to get its outside address"
        for other in topology.nodes.values() if node.external else ():
            if other.externals.get(node.id) != node.external:
                yield f"{other.name} to hear the outside address of {node.name}"
