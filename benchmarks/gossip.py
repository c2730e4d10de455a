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
from tests.simulation.cluster.cluster import SimulatedCluster, even_layout
from tests.simulation.cluster.invariants import Invariants
from tests.simulation.cluster.node import SimulatedNode
from tests.simulation.world import World

TIMEOUT = 15_000
RUMOUR_SIZE = 104


class _Meter(Invariants):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.bytes_sent = 0

    def sent(self, node: SimulatedNode, message: Message) -> None:
        if isinstance(message.body, Heartbeat):
            self.bytes_sent += codec.HEADER_SIZE + RUMOUR_SIZE * len(message.body.gossip)
        else:
            self.bytes_sent += len(codec.encode(message))


class _Node(SimulatedNode):
    def snapshot(self) -> str:
        """No node restarts here, and a million lines of nodes.conf would dwarf the rest."""
        return ""


def _settled_cluster(size: int) -> SimulatedCluster:
    """Built ready-made, since the n * n first pings of a real start would take most of the run."""
    cluster = SimulatedCluster(node_timeout=TIMEOUT)
    cluster.node_type, cluster.invariants = _Node, _Meter(cluster.world)
    nodes, random = [cluster.new_node() for _ in range(size)], cluster.world.random
    addresses = {f"{random.getrandbits(160):040x}": n.options.announced._replace(ip=n.host) for n in nodes}
    ids, shares = list(addresses), [span(*runs[0]) for runs in even_layout(size // 2)]
    for node, own_id in zip(nodes, ids, strict=True):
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
        node.start(view)
    by_id = dict(zip(ids, nodes, strict=True))
    for node in nodes:
        for peer in node.view.peers:
            _join(cluster, node, peer, by_id[peer.id])
    return cluster


def _join(cluster: SimulatedCluster, node: SimulatedNode, peer: Member, other: SimulatedNode) -> None:
    now, caller = cluster.world.now, other.view.members[node.id]
    peer.link = Link(now, inbound=False, member=peer, open=True, verified=True)
    caller.inbound = Link(now, inbound=True, member=caller, peer_ip=node.host, local_ip=other.host, open=True)
    peer.pong_received = peer.reached_at = now - cluster.world.random.randrange(TIMEOUT // 8)
    node.sockets[peer.link], other.sockets[caller.inbound] = cluster.network.pair(
        (node.process, node, peer.link), (other.process, other, caller.inbound)
    )


def _time_to_replace(cluster: SimulatedCluster, shard: int, *, power_off: bool) -> int:
    primary, heir = cluster.nodes[2 * shard : 2 * shard + 2]
    primary.kill(power_off=power_off)
    running = [node for node in cluster.nodes if node.running]

    def is_replaced() -> bool:
        return heir.data.leading and all(n.view.cluster_ok and n.view.members[heir.id].slots for n in running)

    return int(cluster.wait(is_replaced, "a failover", limit=4 * TIMEOUT))


def _figures(size: int) -> Iterator[str]:
    cluster = _settled_cluster(size)
    meter, nodes = cluster.invariants, list(cluster.nodes)
    cluster.world.run(TIMEOUT // 2)
    before = meter.bytes_sent
    cluster.world.run(TIMEOUT // 2)
    yield f"{(meter.bytes_sent - before) / size / (TIMEOUT // 2):,.1f} kB/s"
    yield f"{_time_to_replace(cluster, 0, power_off=False):,} ms"
    yield f"{_time_to_replace(cluster, 1, power_off=True):,} ms"
    running, newcomer = [node for node in nodes if node.running], cluster.add_node(meeting=nodes[-1])

    def has_joined() -> bool:
        return newcomer.view.cluster_ok and all(newcomer.id in node.view.members for node in running)

    yield f"{cluster.wait(has_joined, 'the new node to be known'):,} ms"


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
