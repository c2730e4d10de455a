"""Where a site must stand once its faults have ended."""

from binascii import crc_hqx

from slotkeeper_operator.slots import SLOT_COUNT
from tests.simulation.deployment.probe import fields_of, has_brief_fields, text_of


def trouble(site):
    conditions = site.status.conditions if site.status else []
    return "; ".join(f"{each.type} {each.status} ({each.reason}: {each.message})" for each in conditions)


def is_settled(site, *, exactly=False):
    """Each shard has one primary, and the rest follow it. With `exactly`, up to its last byte."""
    if not (site.is_ready and all(pod.serving for pod in site.pods.values())):
        return False
    if exactly and len(site.data_pods) > site.spec.shards * site.spec.members_per_shard:
        return False
    shards = {}
    for pod in site.data_pods:
        pod.process.enter()
        shards.setdefault(pod.shard, []).append(fields_of(pod.node, "INFO", "replication"))
        if site.clustered and "[" in text_of(pod.node, "CLUSTER", "NODES"):
            return False
    return all(_is_in_step(copies, exactly) for copies in shards.values())


def has_no_brief_fields(site):
    for pod in site.data_pods:
        pod.process.enter()
        if not pod.serving or has_brief_fields(pod.node):
            return False
    return True


def _is_in_step(copies, exactly):
    points = {(each["master_replid"], exactly and each["master_repl_offset"]) for each in copies}
    states = sorted(each.get("master_link_status", "primary") for each in copies)
    return len(points) == 1 and states == ["primary"] + ["up"] * (len(copies) - 1)


def final_contents(site):
    """What clients would find. Copies that are in sync must be equal, and no key may be out of reach."""
    held = {pod: site.witness.look_at(pod) for pod in site.data_pods}
    primaries = {pod.shard: pod for pod in held if pod.leads}
    for pod, contents in held.items():
        theirs = held[primaries[pod.shard]]
        differing = sorted(key for key in contents | theirs if contents.get(key) != theirs.get(key))
        assert not differing, f"{pod} is in sync, and differs from its primary in {differing[:3]}"
    served = {}
    for pod in primaries.values():
        owned = _slot_ranges(pod) if site.clustered else [range(SLOT_COUNT)]
        strays = sorted(key for key in held[pod] if not any(_slot_of(key) in span for span in owned))
        assert not strays, f"{pod} holds {strays[:3]} in slots that are not its own"
        served |= held[pod]
    return served


def _slot_ranges(pod):
    pod.process.enter()
    mine = next(line for line in text_of(pod.node, "CLUSTER", "NODES").splitlines() if "myself" in line)
    bounds = [word.split("-") for word in mine.split()[8:]]
    return [range(int(pair[0]), int(pair[-1]) + 1) for pair in bounds]


def _slot_of(key):
    return crc_hqx(key[1 : key.index(b"}")], 0) % SLOT_COUNT
