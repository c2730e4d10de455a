"""No failover happens without a cause."""

from slotkeeper_operator.spec import Mode
from tests.simulation.checks.links import looked_dead, was_unheard
from tests.simulation.deployment.pod import NODE_PORT

#: In node timeouts: how long a verdict, or an order to fail over, may take to have its effect.
MEMORY = 6
#: Sentinels try again after twice their failover-timeout.
SENTINEL_MEMORY = 32
#: In seconds: from the operator's last look at a replica until the handover that it orders is over.
ORDER_IN_FLIGHT = 0.15


def memory(site):
    return MEMORY * site.node_timeout + (SENTINEL_MEMORY if site.spec.mode is Mode.SENTINEL else 0)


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
        find(("down", "stop", "unwanted", "outdated", "astray"), [old], *period)
        or _was_vacant(site, reign)
        or _never_resumed(site, reign)
        or _waited_for_its_heir(site, reign, *period)
        or _was_handed_over_twice(site, reign)
        or _never_heard_of_it(site, reign)
        or _was_never_announced(site, chosen)
        or _was_ordered(site, reign.pod, remembered, reign.time)
        or any(shard == old.shard and chosen <= time <= reign.time for time, shard in site.history.words)
        or looked_dead(site, old, *period)
        or was_unheard(site, old, *period)
    )


def _last_promotion(site, reign):
    shard = (each for each in site.witness.reigns if each.pod.shard == reign.pod.shard)
    return max((each.time for each in shard if each.time < reign.time), default=0)


def _was_ordered(site, pod, start, end):
    """A node reads an order, or finishes one that it has begun, only once it has time."""
    delays = site.history.find(("busy", "frozen", "stall"), [pod], start, end)
    since = min([start, *(delay.start - ORDER_IN_FLIGHT for delay in delays)])
    return site.history.find(("handover", "force"), [pod], since, end)


def _never_resumed(site, reign):
    """With a torn log it waits to be replaced, however long the election takes."""
    served_at = max(site.witness.acknowledged_at.get(reign.predecessor, 0), _last_promotion(site, reign))
    return site.history.find(("power",), [reign.predecessor], served_at, reign.time)


def _waited_for_its_heir(site, reign, start, end):
    """A restarted primary asks its replica first, and a busy one answers only afterwards."""
    find, chosen = site.history.find, _last_promotion(site, reign)
    return any(
        find(("down",), [reign.predecessor], max(busy.start - site.node_timeout, chosen), end)
        for busy in find(("busy",), [reign.pod], start, end)
    )


def _was_handed_over_twice(site, reign):
    """A stopping primary picks an heir, while the operator's order is on its way to another."""
    just_before = (each for each in site.witness.reigns if 0 < reign.time - each.time < ORDER_IN_FLIGHT)
    return any(
        site.history.find(("stop",), [each.predecessor], each.time - ORDER_IN_FLIGHT, each.time)
        for each in just_before
        if each.pod is reign.predecessor
    )


def _never_heard_of_it(site, reign):
    """A primary whose FAILOVER meets a cut link goes on as it was, and may have been replaced meanwhile."""
    chosen = _last_promotion(site, reign)
    replaced = any(each.time == chosen and each.predecessor is reign.pod for each in site.witness.reigns)
    cuts = site.history.between(("cut",), reign.pod, reign.predecessor, NODE_PORT, reign.time, reign.time)
    return not site.clustered and replaced and reign.since < chosen and any(c.start < chosen for c in cuts)


def _was_never_announced(site, chosen):
    """A sentinel died as it promoted the primary, so the others may never have heard of that."""
    sentinels = [pod for pod in site.pods.values() if pod.shard is None]
    deaths = site.history.find(("down",), sentinels, chosen, chosen + ORDER_IN_FLIGHT) if sentinels else ()
    return any(death.start >= chosen for death in deaths)


def _was_vacant(site, reign):
    """A primary comes back as none if it has lost its volume, and outside a cluster after any restart."""
    kind = "wipe" if site.clustered else "down"
    return site.history.find((kind,), [reign.predecessor], _last_promotion(site, reign), reign.time)
