"""Bus packets: the parser refuses them or the core takes them, and what it then saves can be read back."""

from functools import cache
from random import Random

from slotkeeper_node.cluster import codec, nodes_file
from slotkeeper_node.cluster.framing import Framing
from tests.simulation.cluster.cluster import SimulatedCluster, even_layout
from tests.simulation.cluster.invariants import Invariants


class _Recorder(Invariants):
    def __init__(self, world):
        super().__init__(world)
        self.packets = {}

    def sent(self, node, message):
        self.packets[type(message.body), node.id] = codec.encode(message)


@cache
def _recording():
    """The packets of a cluster that forms, fails over and forgets, and one member's nodes.conf."""
    cluster = SimulatedCluster(sync=True, hostname="node.example")
    recorder = cluster.invariants = _Recorder(cluster.world)
    (first, heir), (second, _), (third, _) = cluster.form(even_layout(3))
    saved = second.disk.content
    heir.do(heir.admin.fail_over, force=False)
    cluster.world.run(1000)
    first.kill()
    cluster.world.run(1000)
    third.do(third.admin.forget, first.id)
    return list(recorder.packets.values()), saved


def samples(seed, count):
    random, (packets, _) = Random(seed), _recording()
    return [b"".join(random.choices(packets, k=random.randint(1, 3))) for _ in range(count)]


def check(data):
    node = SimulatedCluster().new_node()
    node.disk.content = _recording()[1]
    node.start()
    core = node.core
    link = core.link_accepted("127.0.0.9", node.host)
    try:
        for packet in Framing().feed(data):
            core.receive(link, codec.decode(packet))
            core.tick()
            for effect in core.take_effects():
                if message := getattr(effect, "message", None):
                    assert codec.decode(codec.encode(message)).header == message.header
    except codec.MalformedPacketError:
        return False
    assert nodes_file.parse(nodes_file.render(core.view), 1).assigned == core.view.assigned
    return True
