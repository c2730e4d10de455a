"""When the status may ask the user to accept a loss, and of which shard."""

import re

from slotkeeper_operator.members import Phase
from slotkeeper_operator.spec import Durability


def asked_for(site):
    """The IDs that the status offers for `acceptDataLoss`, each with the shard that it is about."""
    if site.status is None or site.status.observed_generation != site.generation:
        return {}
    offers = {}
    for problem in site.status.condition("Degraded").message.split("; "):
        advice = re.search(r"(?i)add .*acceptDataLoss.*", problem)
        for offer in re.findall("[0-9a-f]{40}", advice[0]) if advice else ():
            offers[offer] = _shard_of(site, offer, problem)
    return offers


def may_ask(site, shard):
    """With its disks whole and its members able to run, there is nothing to ask about a shard."""
    members = [pod for pod in site.history.pods if pod.shard == shard]
    if any(
        pod.powered_off or pod.describe().phase is Phase.STUCK for pod in site.data_pods if pod in members
    ):
        return True
    find, now = site.history.find, site.world.now
    if site.spec.durability is Durability.SYNC:
        return bool(find(("wipe",), members, 0, now))
    return bool(find(("wipe", "power"), members, 0, now) or find(("amnesia",), None, 0, now))


def _shard_of(site, offer, problem):
    """An ID is a node's, or else is made up for the member that the message names."""
    if not site.clustered:
        return 0
    shards = {row.primary_id: row.shard for row in site.status.shards} | site.witness.shards
    if offer in shards:
        return shards[offer]
    return int(re.search(rf"{site.name}-(\d+)-\d+", problem)[1])
