"""No failover happens without a cause."""

from slotkeeper_operator.spec import Mode

#: A ping may have been on its way for this share of the node timeout before its receiver went.
HEAD_START = 0.2
#: In node timeouts: how long a verdict, or an order to fail over, may take to have its effect.
MEMORY = 6
#: Sentinels try again after twice their failover-timeout.
SENTINEL_MEMORY = 32


def memory(site):
    return MEMORY * site.node_timeout + (SENTINEL_MEMORY if site.spec.mode is Mode.SENTINEL else 0)


def was_unheard(site, pod, start, end):
    """Whether most voters can have missed it for the node timeout, through its absence or their own."""
    least = (1 - HEAD_START) * site.node_timeout
    absent = {
        other
        for other in {mishap.pod: None for mishap in site.history.mishaps if mishap.pod}
        for first, last in site.history.absences(other, least, redials_while_busy=site.clustered)
        if first + least <= end and last >= start
    }
    cut_off = [other for other in absent if site.history.find(("cut", "frozen"), [other], start, end)]
    return pod in absent or len(cut_off) > 1


def check(site):
    for reign in site.witness.reigns:
        if reign.predecessor not in (None, reign.pod):
            assert _has_cause(site, reign), f"{reign.pod} replaced {reign.predecessor} without a cause"


def _has_cause(site, reign):
    """What befell a primary before it was chosen is no reason to replace it."""
    old, find, chosen = reign.predecessor, site.history.find, _last_promotion(site, reign)
    remembered = reign.time - memory(site)
    period = max(remembered, chosen), reign.time
    return (
        find(("down", "stop", "reset", "unwanted", "outdated"), [old], *period)
        or _was_vacant(site, reign)
        or _was_ordered(site, reign.pod, remembered, reign.time)
        or find(("word",), None, chosen, reign.time)
        or was_unheard(site, old, *period)
    )


def _last_promotion(site, reign):
    shard = (each for each in site.witness.reigns if each.pod.shard == reign.pod.shard)
    return max((each.time for each in shard if each.time < reign.time), default=0)


def _was_ordered(site, pod, start, end):
    """A node reads an order only once it has time."""
    delays = site.history.find(("busy", "frozen", "stall"), [pod], start, end)
    return site.history.find(("handover", "force"), [pod], min([start, *(d.start for d in delays)]), end)


def _was_vacant(site, reign):
    """A primary comes back as none if it has lost its volume, and outside a cluster after any restart."""
    kind = "wipe" if site.clustered else "down"
    return site.history.find((kind,), [reign.predecessor], _last_promotion(site, reign), reign.time)
