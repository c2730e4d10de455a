"""Elections, as they show on the wire and on disk."""

import re

from tests.simulation.deployment.pod import BUS_PORT

# The signature, then the length, version and port, then the type FAILOVER_AUTH_ACK, a count and the epoch.
VOTE = re.compile(rb"RCmb.{8}\x00\x06.{2}(.{8})", re.DOTALL)
SAVED_VOTE = re.compile(rb"lastVoteEpoch (\d+)")


def check_segment(end, segment):
    """No vote leaves that a power cut could make its voter forget."""
    for packed in VOTE.findall(segment) if end.port == BUS_PORT else ():
        process, epoch = end.process, int.from_bytes(packed)
        for content in process.volume.survivors("nodes.conf"):
            saved = max(map(int, SAVED_VOTE.findall(content)), default=0)
            assert saved >= epoch, f"{process.name} could forget its vote in epoch {epoch}"


def count_shared_epochs(site):
    epochs = [reign.epoch for reign in site.witness.reigns if reign.epoch]
    return len(epochs) - len(set(epochs))
