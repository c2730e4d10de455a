"""The nodes that a fault strikes, and the states of theirs that it waits for."""

import time
from contextlib import suppress

from tests.cluster.support import node_id
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, Wire

NODE_TIMEOUT = 1500
# So small that a replica which is away for some seconds needs a full sync.
BACKLOG = 32 * 1024


class Shard:
    def __init__(self, nodes):
        self.nodes = nodes
        self.ids = {node: node_id(node) for node in nodes}

    def primary(self):
        """Of those that answer and say they are one, that with the highest epoch."""
        epochs = {}
        for node in self.nodes:
            with suppress(OSError, ReplyError), Wire(node.port, timeout=0.3) as wire:
                role, info = wire.pipeline([("ROLE",), ("CLUSTER", "INFO")])
                if isinstance(info, bytes) and role[0] == b"master":
                    epochs[node] = int(info.partition(b"cluster_my_epoch:")[2].split()[0])
        return max(epochs, key=epochs.get, default=None)


class Victims:
    """One shard's members, by their roles of the moment."""

    def __init__(self, shard, everyone, generator, tally):
        self.shard = shard
        self.everyone = everyone
        self.generator = generator
        self.tally = tally
        """Counts the harms that took effect."""
        self.primary = wait_until(shard.primary, "the shard to have a primary")
        self.replica = generator.choice([node for node in shard.nodes if node is not self.primary])

    def wait_for_failover(self):
        with suppress(TimeoutError):
            wait_until(lambda: self.shard.primary() not in (None, self.primary), timeout=15)

    def wait_for_two_copies(self):
        """The promise rests on the disk of one in-sync copy, so the last of those is never wiped."""

        def both_in_sync():
            self.primary = wait_until(self.shard.primary, "the shard to have a primary")
            if self.replica is self.primary:
                self.replica = next(node for node in self.shard.nodes if node is not self.primary)
            behind, ahead = (node.info("replication") for node in (self.replica, self.primary))
            if ahead["role"] != "master" or behind.get("master_link_status") != "up":
                return False
            return ahead.get("durability") != "sync" or (
                behind["durability_in_sync"] == "1"
                and self.shard.ids[self.replica] in ahead["durability_in_sync_ids"]
            )

        wait_until(both_in_sync, "a replica to be in sync", timeout=120)

    def wait_until_left_behind(self):
        """Until the absent replica has been given up, and what it lacks is no longer in the backlog."""

        def offset():
            return int(self.primary.info("replication")["master_repl_offset"])

        far = offset() + 2 * BACKLOG
        outlast_the_node_timeout()
        # A slot that is on the move may keep the shard's clients waiting.
        with suppress(TimeoutError):
            wait_until(lambda: offset() > far, timeout=20)
            self.tally["long_absences"] += 1


def outlast_the_node_timeout():
    """Long enough for a suspicion, a verdict and an election."""
    time.sleep(3 * NODE_TIMEOUT / 1000)
