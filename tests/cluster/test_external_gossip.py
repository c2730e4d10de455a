"""How external addresses spread, on the cluster core alone."""

from dataclasses import replace

import pytest

from slotkeeper_node.cluster import nodes_file
from slotkeeper_node.cluster.messages import Exposed, Trait
from slotkeeper_node.config.external_address import ExternalAddress
from tests.simulation.gossip.mesh import Mesh, address_of

# Far less than the time between heartbeats.
PROMPTLY = 20


def announce(node, address):
    node.core.env.options = replace(node.core.env.options, external=address)
    node.do(node.core.options_changed)


def known_to(node):
    return {member.id: member.external for member in node.view.members.values()}


def gather(mesh, addresses):
    nodes = [mesh.add() for _ in addresses]
    for node, address in zip(nodes, addresses, strict=True):
        announce(node, address)
    for node in nodes[1:]:
        node.do(node.core.membership.meet, address_of(0))
    wanted = {node.id: address for node, address in zip(nodes, addresses, strict=True)}
    mesh.wait(lambda: all(known_to(node) == wanted for node in nodes), "everyone to know", limit=2000)
    return nodes


def some_addresses(count):
    return [ExternalAddress(f"node-{number}.example", 30000 + number) for number in range(count)]


def test_every_member_learns_every_address_and_a_settled_cluster_repeats_none():
    sent = []
    mesh = Mesh(lambda _, message: sent.append(type(message.body)))
    gather(mesh, some_addresses(12))
    mesh.world.run(20_000)
    sent.clear()
    mesh.world.run(20_000)
    assert sent
    assert Exposed not in sent


def test_the_last_of_many_quick_changes_is_known_at_once():
    mesh, (one, other, third) = Mesh(), some_addresses(3)
    nodes = gather(mesh, [one, None, None])
    mesh.world.run(1000)
    for changes in ([other, third], [None, third], [one, None], [None, one, None, other]) * 10:
        for address in changes:
            announce(nodes[0], address)
        mesh.world.run(PROMPTLY)
        assert [known_to(node)[nodes[0].id] for node in nodes] == [changes[-1]] * 3


def test_the_bus_carries_nothing_of_it_while_no_address_is_set():
    sent = []
    mesh = Mesh(lambda _, message: sent.append(message))
    nodes = gather(mesh, [None] * 3)
    assert not any(type(body) is Exposed or header.stamp.traits & Trait.EXPOSED for header, body in sent)
    assert "External" not in nodes_file.render(nodes[0].view)


def test_nodes_conf_keeps_the_addresses_and_a_damaged_one_is_refused():
    node, *_ = gather(Mesh(), [ExternalAddress("2001:db8::1", 1), None, ExternalAddress("a.example", 2)])
    text = nodes_file.render(node.view)
    assert {each.id: each.external for each in nodes_file.parse(text, 1).members.values()} == known_to(node)
    with pytest.raises(nodes_file.CorruptNodesFileError, match="line 4: the port must be"):
        nodes_file.parse(text.replace("a.example:2", "a.example:0"), 1)
