"""How long one decision takes for a large cluster. No node runs: the picture is made up."""

import time
from dataclasses import replace
from statistics import median

from slotkeeper_operator.members import Address, Member, Phase
from slotkeeper_operator.picture import Link, Node, Peer, Picture
from slotkeeper_operator.plan import arrange, plan
from slotkeeper_operator.plan.layout import transfers
from slotkeeper_operator.slots import ALL_SLOTS, NO_SLOTS
from slotkeeper_operator.spec import Spec
from slotkeeper_operator.spec.credentials import Credentials
from slotkeeper_operator.spec.settings import Settings

ROUNDS = 5


def settled_cluster(shards: int, owners: int, digest: str) -> Picture:
    """Each shard has a replica, and the first `owners` share the slots."""
    shares = {t.target: t.slots for t in transfers({"": ALL_SLOTS}, [f"m-{n}-0" for n in range(owners)])}
    members, nodes = [], []
    for shard in range(shards):
        names, here, there = (f"m-{shard}-0", f"m-{shard}-1"), Address("a", shard), Address("b", shard)
        members += [
            Member(names[0], shard, 0, Phase.RUNNING, here),
            Member(names[1], shard, 1, Phase.RUNNING, there),
        ]
        slots = shares.get(names[0], NO_SLOTS)
        nodes.append(Node(names[0], here, names[0], epoch=shard + 1, slots=slots, feeds=frozenset([there])))
        nodes.append(Node(names[1], there, names[1], primary_id=names[0], link=Link(here, up=True)))
    peers = [Peer(node.id, node.address, node.primary_id, node.epoch, node.slots) for node in nodes]
    # Each node gets a set of its own, as it does when its reply is read.
    return Picture(
        members, {node.name: replace(node, stamp=digest, peers=frozenset(peers)) for node in nodes}
    )


def time_plan(shards: int, owners: int, wanted: int) -> tuple[float, str]:
    settings = Settings(Spec(shards=wanted), Credentials(("key",)))
    picture = settled_cluster(shards, owners, settings.digest)
    seconds = []
    for _ in range(ROUNDS):
        started = time.process_time()
        step = plan(arrange(settings, picture)).step
        seconds.append(time.process_time() - started)
    return median(seconds), step.reason if step else "none"


def main() -> None:
    print("| Shards | Step | CPU ms |\n|---|---|--:|")
    for shards, owners, wanted in (
        (10, 10, 10),
        (100, 100, 100),
        (1000,) * 3,
        (1000, 500, 1000),
        (1000, 1000, 500),
    ):
        seconds, step = time_plan(shards, owners, wanted)
        print(f"| {owners} to {wanted} | {step} | {seconds * 1000:.1f} |", flush=True)


if __name__ == "__main__":
    main()
