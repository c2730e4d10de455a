"""Whom the faults can have parted from a primary, and for how long."""

from math import inf

from slotkeeper_operator.spec import Durability
from tests.simulation.checks.history import RECOVERY
from tests.simulation.checks.witness import PERIOD
from tests.simulation.deployment.pod import BUS_PORT, NODE_PORT
from tests.simulation.host.network import LONGEST_RETRANSMISSION, SILENT

#: A ping may have been on its way for this share of the node timeout before its receiver went.
HEAD_START = 0.2
#: A new link and its first answer cross the network so many times.
CROSSINGS = 4


def was_unheard(site, pod, start, end):
    """Whether enough voters, or sentinels, can each have missed it for the node timeout."""
    least = (1 - HEAD_START) * site.node_timeout

    def missed(judge):
        silences = (each for each in _silences(site, pod, judge, least) if each[0] + least <= end)
        return any(last >= start and _has_a_say(site, judge, first, last) for first, last in silences)

    return missed(None) or _are_enough(site, filter(missed, _judges(site, pod)))


def looked_dead(site, pod, start, end):
    """Whether resets can have shown a replica and most voters what the death of its process would."""
    if not site.clustered or site.spec.config.get("cluster-fast-failover") == "no":
        return False

    def was_reset(other, port=BUS_PORT):
        return site.history.between(("reset",), pod, other, port, start, end)

    # A ticket stands for the end of the stream.
    sync = site.spec.durability is Durability.SYNC
    siblings = (other for other in site.history.pods if other.shard == pod.shard and other is not pod)
    bereaved = any(was_reset(other) and (sync or was_reset(other, NODE_PORT)) for other in siblings)
    voters = (
        other
        for other in _judges(site, pod)
        if was_reset(other) and _has_a_say(site, other, start - PERIOD, end)
    )
    return bereaved and _are_enough(site, voters)


def _judges(site, pod):
    """The other shards' members, or the sentinels."""
    return [other for other in site.history.pods if other.shard != pod.shard]


def _has_a_say(site, judge, start, end):
    if judge is None or not site.clustered:
        return True
    return any(
        each.pod is judge and each.leads and start <= each.time <= end for each in site.witness.sightings
    )


def _are_enough(site, judges):
    if site.clustered:
        return len({judge.shard for judge in judges}) > max(site.fewest_shards // 2, 1)
    return len(list(judges)) > site.spec.sentinel_count // 2


def _silences(site, pod, judge, least):
    """(start, end) of each time that the judge may not have heard it for so long. None is any judge."""
    port = BUS_PORT if site.clustered else NODE_PORT
    links = site.history.between(("cut", "reset"), pod, judge, port, -inf, inf) if judge else []
    slow = [each for each in links if type(each.obstacle.effect) is float]

    def lag(start, end):
        delays = {each.obstacle: each.obstacle.effect for each in slow if each.overlaps(start, end)}
        return CROSSINGS * sum(delays.values())

    gaps = [*_own_gaps(site, pod, judge, links), *_link_gaps(site, pod, judge, links, least)]
    gaps += [(each.start, each.end, True) for each in slow if lag(each.start, each.end) >= least]
    spans = []
    for start, end, counts in sorted(gaps):
        if spans and start <= spans[-1][1] + least / 2:
            spans[-1] = [spans[-1][0], max(spans[-1][1], end), spans[-1][2] or counts]
        else:
            spans.append([start, end, counts])
    spans = [(start, end + lag(start, end)) for start, end, counts in spans if counts]
    return [(start, end) for start, end in spans if end - start >= least]


def _own_gaps(site, pod, judge, links):
    """(start, end, whether it is a silence by itself)"""
    find = site.history.find
    for each in find(("down", "frozen"), [pod], -inf, inf) + find(("frozen",), [judge], -inf, inf):
        yield each.start, each.end, True
    for each in find(("busy",), [pod], -inf, inf):
        # It is spoken for. To a sentinel that is over a link which a reset ends.
        muted = not site.clustered and any(link.overlaps(each.start, each.end) for link in links)
        yield each.start, each.end, muted
    for each in () if site.clustered else find(("full",), [pod], -inf, inf):
        # A sentinel that was answered MISCONF asks again only a second later.
        yield each.start, each.end + RECOVERY, True


def _link_gaps(site, pod, judge, links, least):
    for cut in (each for each in links if each.kind == "cut" and type(each.obstacle.effect) is str):
        # Only a link that is dialled during a silence has to wait for its SYN to be sent again.
        broken = site.history.find(("down", "busy", "reset"), [pod, judge], cut.start - least / 2, cut.end)
        redialled = cut.obstacle.effect == SILENT and (broken or cut.end - cut.start >= least / 2)
        yield cut.start, cut.end + (RECOVERY if redialled else LONGEST_RETRANSMISSION), True
