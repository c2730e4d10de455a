"""Who may fail a primary over: each sentinel gives one vote an epoch, and a leader needs a majority."""

from collections import Counter
from enum import Enum, auto

from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.sentinel.instances import Vote


class Outcome(Enum):
    OPEN = auto()
    WON = auto()
    LOST = auto()
    """Another sentinel has won, or stands in a later epoch."""
    SPLIT = auto()
    """Nobody can win any more."""


def cast_vote(group: Group, candidate: str, epoch: int) -> bool:
    """Gives our vote to the first to ask in an epoch. True if that is this request."""
    group.raise_epoch(epoch)
    # Only this primary's epochs count. When several fail at once, their elections must not void each other.
    if epoch <= max(group.vote.epoch, group.config_epoch):
        return False
    group.vote = Vote(candidate, epoch)
    group.context.outbox.save()
    group.announce("+vote-for-leader", None, candidate, epoch)
    return True


def count_votes(group: Group, epoch: int) -> Outcome:
    """How our own candidacy in `epoch` stands."""
    peers = group.peers.values()
    votes = [group.vote, *(peer.vote for peer in peers)]
    tally = Counter(vote.leader for vote in votes if vote.epoch == epoch)
    needed = max(group.majority, group.options.quorum)
    if any(vote.epoch > epoch for vote in votes):
        return Outcome.LOST
    favourite, most = tally.most_common(1)[0] if tally else ("", 0)
    if most >= needed:
        return Outcome.WON if favourite == group.context.my_id else Outcome.LOST
    unheard = sum(peer.answered_epoch != epoch and peer.vote.epoch != epoch for peer in peers)
    return Outcome.SPLIT if most + unheard < needed else Outcome.OPEN
