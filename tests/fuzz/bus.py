"""Bus packets: the parser refuses them or the core takes them, and what it then saves can be read back."""

from dataclasses import replace
from functools import cache
from random import Random

from slotkeeper_node.cluster import codec, nodes_file
from slotkeeper_node.cluster.framing import Framing
from slotkeeper_node.cluster.messages import Ban, Ping, Publish
from slotkeeper_node.config.external_address import ExternalAddress
from slotkeeper_node.replication.tickets import Ticket
from tests.simulation.gossip.mesh import Mesh, address_of, even_shares


def lighten(packet):
    """The same packet under Valkey's short header."""
    payload, kind = packet[codec.HEADER_SIZE :], int.from_bytes(packet[12:14]) | 0x8000
    return packet[:4] + (16 + len(payload)).to_bytes(4) + packet[8:12] + kind.to_bytes(2) + bytes(2) + payload


@cache
def _recording():
    """The packets of a cluster that forms, fails over and forgets, and one member's nodes.conf."""
    packets = {}

    def record(node, message):
        packets[type(message.body), node.id] = codec.encode(message)
        if type(body := message.body) is Ping:
            # As Valkey would send them.
            bans = tuple(Ban(rumour.node_id, 60) for rumour in body.gossip[:1])
            packets["bans", node.id] = codec.encode(message._replace(body=replace(body, bans=bans)))
            packets["light", node.id] = lighten(codec.encode(message._replace(body=Publish(b"a", b"b"))))

    external = ExternalAddress("outside.example", 30001)
    mesh = Mesh(record, node_timeout=1000, sync=True, hostname="node.example", external=external)
    nodes = first, heir, second, _, third, _ = [mesh.add() for _ in range(6)]
    for node in nodes[1:]:
        node.do(node.core.membership.meet, address_of(0))
    mesh.world.run(1000)
    witnesses = frozenset(primary.id for primary in nodes[::2])
    for primary, replica, share in zip(nodes[::2], nodes[1::2], even_shares(3), strict=True):
        primary.do(primary.admin.add_slots, [share])
        replica.do(replica.admin.replicate, primary.id, has_keys=False)
        replica.core.env.data.ticket = Ticket(replica.id, 1, witnesses)
    mesh.world.run(1000)
    saved = nodes_file.render(second.view)
    heir.do(heir.admin.fail_over, force=False)
    mesh.wait(lambda: not first.view.myself.is_primary, "the failover")
    first.kill()
    heir.do(heir.core.voting.request_revocation, Ticket(first.id, 2, witnesses), heir.view.myself.term)
    mesh.world.run(1000)
    third.do(third.admin.forget, first.id)
    return list(packets.values()), saved


def samples(seed, count):
    random, (packets, _) = Random(seed), _recording()
    return [b"".join(random.choices(packets, k=random.randint(1, 3))) for _ in range(count)]


def _external_addresses(view):
    return {member.id: member.external for member in view.members.values() if member.external}


def _shard_ids(view):
    return {member.id: member.declared_shard_id for member in view.members.values() if not member.handshake}


def check(data):
    mesh = Mesh(node_timeout=1000)
    node = mesh.add(nodes_file.parse(_recording()[1], mesh.clock()))
    core = node.core
    link = core.link_accepted("127.0.0.9", node.ip)
    try:
        for packet in Framing().feed(data):
            if codec.is_light(packet):
                codec.decode_light(packet)
                core.receive_light(link)
            else:
                core.receive(link, codec.decode(packet))
            core.tick()
            for effect in core.take_effects():
                if message := getattr(effect, "message", None):
                    assert codec.decode(codec.encode(message)).header == message.header
    except codec.MalformedPacketError:
        return False
    saved = nodes_file.parse(nodes_file.render(core.view), 1)
    assert saved.assigned == core.view.assigned
    assert _external_addresses(saved) == _external_addresses(core.view)
    assert _shard_ids(saved) == _shard_ids(core.view)
    return True
