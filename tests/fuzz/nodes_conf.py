"""nodes.conf as any engine writes it: refused, or read and written back with the same meaning."""

from random import Random

from slotkeeper_node.cluster import nodes_file

_PLACES = (
    "10.0.0.1:6379@16379",
    "10.0.0.1:6379@16379,node.example",
    "::1:6379@16379,,tls-port=0,shard-id={shard}",
    "10.0.0.1:0@16379,node.example,nodename=a,tls-port=6379,shard-id={shard},availability-zone=b",
    "10.0.0.1:6380@16379,,tcp-port=6379",
)


def samples(seed, count):
    random, (one, other, shard) = Random(seed), (letter * 40 for letter in "abc")
    for _ in range(count):
        here, there = (place.format(shard=shard) for place in random.choices(_PLACES, k=2))
        yield (
            f"{one} {here} myself,master - 0 0 1 connected 0-99 [5->-{other}]\n"
            f"{other} {there} slave {one} 0 0 1 connected\n"
            f"vars currentEpoch 2 lastVoteEpoch 0 slotkeeperShardIds {other}:{shard}\n"
        ).encode()


def _meaning(view):
    return {m.id: (m.address[:3], m.slots, m.declared_shard_id) for m in view.members.values()}


def check(data):
    for tls in (False, True):
        try:
            view = nodes_file.parse(data.decode("latin-1"), 1, tls=tls)
        except nodes_file.CorruptNodesFileError:
            return False
        assert _meaning(nodes_file.parse(nodes_file.render(view), 1, tls=tls)) == _meaning(view)
    return True
