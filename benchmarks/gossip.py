"""What the bus costs and how quickly news spreads, in simulated clusters of several sizes.

python -m benchmarks.gossip [NODES ...]

Half the nodes are primaries, the node timeout is the default, a message takes 1-2 ms and a save 1-8 ms. Times
are simulated, so they leave out the CPU. 1,000 nodes need 1.5 GB of memory and about eight minutes.
"""

import gc
import logging
import sys
from collections.abc import Iterator

from slotkeeper_node.cluster import codec
from slotkeeper_node.cluster.member import Link, Member
from slotkeeper_node.cluster.messages import Heartbeat, Message
from slotkeeper_node.cluster.slots import span
from slotkeeper_node.cluster.view import View
from tests.simulation.gossip.mesh import Mesh, address_of, even_shares
from tests.simulation.gossip.node import Node

TIMEOUT = 15_000
RUMOUR_SIZE = 104


class _Meter:
    def __init__(self) -> None:
        self.bytes_sent = 0

    def count(self, _node: Node, message: Message) -> None:
        if isinstance(message.body, Heartbeat):
            self.bytes_sent += codec.HEADER_SIZE + RUMOUR_SIZE * len(message.body.gossip)
        else:
            self.bytes_sent += len(codec.encode(message))


def _add_settled_nodes(mesh: Mesh, size: int) -> list[Node]:
    """Built ready-made, since the n * n first pings of a real start would take most of the run."""
    random, nodes = mesh.world.random, {}
    addresses = {f"{random.getrandbits(160):040x}": address_of(number) for number in range(size)}
    ids, shares = list(addresses), [span(*share) for share in even_shares(size // 2)]
    for own_id in ids:
        view = View(Member(own_id, addresses[own_id]))
        for other in random.sample(ids, size):
            if other != own_id:
                view.add(Member(other, addresses[other], is_slotkeeper=True))
        for shard, slots in enumerate(shares, 1):
            primary, replica = view.members[ids[2 * shard - 2]], view.members[ids[2 * shard - 1]]
            primary.slots, primary.config_epoch, primary.shard, replica.shard = slots, shard, shard, shard
            view.voters.append(primary)
            view.set_role(replica, is_primary=False, primary=primary)
        view.assigned, view.current_epoch = span(0, 16383), len(shares)
        nodes[own_id] = mesh.add(view)
    for node in nodes.values():
        for peer in node.view.peers:
            _join(mesh, node, peer, nodes[peer.id])
    return list(nodes.values())


def _join(mesh: Mesh, node: Node, peer: Member, other: Node) -> None:
    now, caller = mesh.world.now, other.view.members[node.id]
    peer.link = Link(now, inbound=False, member=peer, open=True, verified=True)
    caller.inbound = Link(now, inbound=True, member=caller, peer_ip=node.ip, local_ip=other.ip, open=True)
    peer.pong_received = peer.reached_at = now - mesh.world.random.randrange(TIMEOUT // 8)
    node.connect(peer.link, other, caller.inbound)


def _time_to_replace(mesh: Mesh, primary: Node, heir: Node, *, power_off: bool) -> int:
    primary.kill(power_off=power_off)
    running = [node for node in mesh.by_ip.values() if node.alive]

    def is_replaced() -> bool:
        return all(node.view.cluster_ok and node.view.members[heir.id].slots for node in running)

    return int(mesh.wait(is_replaced, "a failover"))


def _figures(size: int) -> Iterator[str]:
    meter = _Meter()
    mesh = Mesh(meter.count, node_timeout=TIMEOUT)
    nodes = _add_settled_nodes(mesh, size)
    mesh.world.run(TIMEOUT // 2)
    before = meter.bytes_sent
    mesh.world.run(TIMEOUT // 2)
    yield f"{(meter.bytes_sent - before) / size / (TIMEOUT // 2):,.1f} kB/s"
    yield f"{_time_to_replace(mesh, nodes[0], nodes[1], power_off=False):,} ms"
    yield f"{_time_to_replace(mesh, nodes[2], nodes[3], power_off=True):,} ms"
    running, newcomer = [node for node in nodes if node.alive], mesh.add()
    newcomer.do(newcomer.core.membership.meet, address_of(size - 1))

    def has_joined() -> bool:
        return newcomer.view.cluster_ok and all(newcomer.id in node.view.members for node in running)

    yield f"{mesh.wait(has_joined, 'the new node to be known'):,} ms"


def main() -> None:
    logging.disable(logging.CRITICAL)
    # Millions of links live to the end, and the collector would walk them again and again.
    gc.disable()
    print("| Nodes | Sent by each idle node | Failover, killed | Failover, silent | New node known to all |")
    print("|--:|--:|--:|--:|--:|")
    for size in map(int, sys.argv[1:] or (6, 100, 1000)):
        print(f"| {size:,} | {' | '.join(_figures(size))} |", flush=True)


if __name__ == "__main__":
    main()
