"""No acknowledged write is doubled, or lost beyond what the table in docs/durability.md allows.

The table comes down to one rule: a write may be lost only if every member that held it has an excuse. The
last primary to hold it needs one of the table's. Any other member need only have been in trouble by then.
"""

from collections import Counter
from math import inf

from slotkeeper_operator.spec import Durability, Mode
from tests.simulation.checks import aside, failovers, links
from tests.simulation.checks.history import OUT_OF_REACH, RECOVERY
from tests.simulation.deployment.pod import NODE_PORT

#: How long a primary may go on answering after it has lost a replica, or fallen out of step with it.
LAST_MOMENTS = 0.15
#: How long a write may wait for its fsync, by `appendfsync`.
UNSYNCED = {"always": 0, "everysec": 1.4, "no": inf}
#: How long after the last keys have left a shard their slot may still fall back to it.
SETTLING = 10
DELAYS_FSYNC = ("stall", "full", "frozen", "down")


def holds(contents, write):
    if write.command == "RPUSH":
        return write.token in contents.get(write.key, ())
    return contents.get(write.key) == (write.token if write.command == "SET" else None)


def check(site, workload, contents):
    """Returns how many acknowledged writes were lost within the rules."""
    sync = site.spec.durability is Durability.SYNC
    _check_lists(workload, contents)
    _check_strings(workload, contents)
    # A DEL that found nothing is not why its key is missing.
    deleted = {write.key for write in workload.writes if write.command == "DEL" and write.reply != 0}
    standing = [write for write in workload.writes if write.command != "SET" or write.key not in deleted]
    lost = [write for write in standing if write.time and not holds(contents, write)]
    for write in lost:
        Inquest(site, write).judge(sync)
    if sync:
        _check_replies(site, workload, contents)
    return len(lost)


def _check_strings(workload, contents):
    sent = {write.key: write.token for write in workload.writes if write.command == "SET"}
    for key, value in contents.items():
        assert not isinstance(value, bytes) or value == sent.get(key), f"{key} was never set to {value[:20]}"


def _check_lists(workload, contents):
    sent = {write.token: write for write in workload.writes if write.command == "RPUSH"}
    for key, items in contents.items():
        if isinstance(items, tuple):
            doubled = [token[:8] for token, times in Counter(items).items() if times > 1]
            assert not doubled, f"{doubled[:3]} stand twice in {key}"
            assert all(token in sent for token in items), f"{key} holds an item whose write was refused"
            times = [time for token in items if (time := sent[token].time)]
            assert times == sorted(times), f"the items of {key} are out of order"


def _check_replies(site, workload, contents):
    """Of the lists whose shards have kept their disks, and were not given up."""
    harmed = {shard for _, shard in site.history.words}
    harmed |= {wipe.pod.shard for wipe in site.history.find(("wipe",), None, 0, inf)}
    excused = {key for each in site.witness.sightings if each.pod.shard in harmed for key in each.contents}
    for write in workload.writes:
        if write.time and write.command == "RPUSH" and write.key not in excused:
            assert contents[write.key].index(write.token) == write.reply - 1, f"{write} has changed its place"
    for _, key, items in workload.reads:
        lasted = contents.get(key, ())[: len(items)] == items
        assert lasted or key in excused, f"a read of {key} showed items that vanished"


class Inquest:
    def __init__(self, site, write):
        self._site, self._write, self._find = site, write, site.history.find
        #: For each member that held the write: when it was first seen with it, and first seen without.
        self._spans = {write.pod: [write.time, inf]}
        #: When each last started from files that held it. No earlier harm to its disk has taken it.
        self._loaded_at = {}
        for sighting in site.witness.sightings:
            if sighting.time >= write.time:
                self._weigh(sighting)
        self._shards = {pod.shard for pod in self._spans}
        self._reigns = [reign for reign in site.witness.reigns if reign.pod.shard in self._shards]

    def _weigh(self, sighting):
        pod, write = sighting.pod, self._write
        if not holds(sighting.contents, write):
            if pod in self._spans and self._spans[pod][1] == inf:
                self._spans[pod][1] = sighting.time
        # A member that lacks a key may never have had it, so it tells nothing of a DEL.
        elif pod in self._spans or (write.command != "DEL" or self._is_copy(sighting)):
            self._spans.setdefault(pod, [sighting.time, inf])[1] = inf
            if sighting.loaded and write.command != "DEL":
                self._loaded_at[pod] = sighting.time

    def _is_copy(self, sighting):
        own = (each for each in self._site.witness.sightings if each.pod is sighting.pod)
        first = next((each for each in own if self._write.key in each.contents), None)
        # A key that turns up later was still on its way, unless it comes back from the member's own files.
        had_it = first is not None and (first.time <= sighting.time or first.loaded)
        tag = self._write.key.partition(b"}")[0] + b"}"
        return had_it and any(key.startswith(tag) for key in sighting.contents)

    def judge(self, sync):
        write = self._write
        verdict = f"{write}, which {write.pod} acknowledged at {write.time - 1000:.4f}, is lost"
        # A shard that has handed the key to another no longer answers for it.
        last = max(self._spans, key=lambda pod: self._spans[pod][1])
        holders = [pod for pod in self._spans if pod.shard == last.shard]
        if any(
            shard == last.shard and self._was_given_up(holders, time)
            for time, shard in self._site.history.words
        ):
            return
        if sync:
            assert all(self._lost_disk(pod) or self._was_spare(pod, holders) for pod in holders), verdict
        elif self._was_on_the_move():
            excused = any(map(self._has_excuse, self._members())) or self._lost_doubt()
            assert excused, f"{verdict} in a slot move"
        else:
            self._judge_async(verdict)

    def _was_given_up(self, holders, time):
        """Whether it stood when the user spoke, and the copy that was served from then on lacked it."""
        if time < self._write.time or all(self._spans[pod][1] < time for pod in holders):
            return False
        shard = holders[0].shard
        leaders = [each.pod for each in self._reigns if each.pod.shard == shard and each.time >= time]
        leaders += [pod for pod in self._site.data_pods if pod.shard == shard and pod.leads]
        return all(
            pod not in holders or self._lost_disk(pod) or self._lost_memory(pod, time) for pod in leaders[:1]
        )

    def _lost_memory(self, pod, time):
        """By then, and before any fsync could cover it. No reply waits for a replica without a ticket."""
        return self._spans[pod][1] <= time and self._lost_power(pod, UNSYNCED["always"])

    def _was_spare(self, pod, holders):
        """Whether, for all that the operator could know, it was removed while a copy that stayed had it."""
        if pod.spared_at is None:
            return False
        return any(
            other.spared_at is None
            and not self._find(("wipe",), [other], self._write.time, pod.spared_at - LAST_MOMENTS)
            for other in holders
        )

    def _judge_async(self, verdict):
        write = self._write
        held = [each for each in self._reigns if each.time >= write.time and holds(each.contents, write)]
        leader = held[-1].pod if held else write.pod
        assert self._has_excuse(leader), f"{verdict}, and {leader} has no excuse"
        for pod in self._spans:
            if pod is not leader and not (self._lost_disk(pod) or self._was_spare(pod, self._spans)):
                assert self._may_be_passed_over(pod, leader), f"{verdict}, although {pod} held it"
            if write.command != "DEL":
                self._check_set_aside(pod, verdict)

    def _members(self):
        return list(
            {each.pod: None for each in self._site.witness.sightings if each.pod.shard in self._shards}
        )

    def _was_on_the_move(self):
        """Then or later. A move that was long over excuses nothing."""
        tag, since = self._write.key.partition(b"}")[0] + b"}", self._write.time - SETTLING
        for sighting in self._site.witness.sightings:
            if sighting.time >= since and any(key.startswith(tag) for key in sighting.contents):
                self._shards.add(sighting.pod.shard)
        self._reigns = [reign for reign in self._site.witness.reigns if reign.pod.shard in self._shards]
        return len(self._shards) > 1

    def _lost_doubt(self):
        """Whether the member that took a DEL had lost power with the key, and started again beside a copy."""
        write = self._write
        if write.command != "DEL" or self._site.spec.config.get("appendfsync") == "always":
            return False
        having = [each for each in self._site.witness.sightings if write.key in each.contents]
        copied = min((each.time for each in having if each.pod.shard != write.pod.shard), default=inf)
        return any(
            self._find(("power",), [write.pod], copied - UNSYNCED["everysec"], each.time)
            for each in having
            if each.pod is write.pod and each.loaded and copied <= each.time <= write.time
        )

    def _span(self, pod):
        """One that was never seen with it can have had a part only until the last copy went."""
        vanished = max(gone for _, gone in self._spans.values())
        return self._spans.get(pod, (self._write.time - self._site.node_timeout, vanished))

    def _at_risk_since(self, pod):
        return self._loaded_at.get(pod, self._write.time - LAST_MOMENTS)

    def _lost_disk(self, pod):
        if self._find(("wipe",), [pod], self._at_risk_since(pod), self._span(pod)[1]):
            return True
        if self._site.spec.durability is Durability.SYNC:
            return False
        return self._lost_power(pod, UNSYNCED[self._site.spec.config.get("appendfsync", "everysec")])

    def _lost_power(self, pod, wait):
        """Before the write was synced, for which it may have had to wait so long."""
        got, gone = self._span(pod)
        # A replica's fsync holds nothing up, so even with `always` its last write may be unsynced.
        synced = got + wait + (LAST_MOMENTS if wait or pod is not self._write.pod else 0)
        for trouble in self._find(DELAYS_FSYNC, [pod], got - wait, inf) if synced > got else ():
            if trouble.start <= synced:
                # What a killed node left in the kernel is synced as it starts again.
                synced = max(synced, trouble.end + (trouble.kind != "down") * (wait + LAST_MOMENTS))
        return bool(self._find(("power",), [pod], self._at_risk_since(pod), min(synced, gone)))

    def _has_excuse(self, leader):
        site, time = self._site, self._write.time
        if self._lost_disk(leader):
            return True
        if self._was_forced(time - failovers.memory(site), self._span(leader)[1]):
            return True
        successions = [each for each in self._reigns if each.pod is not leader]
        return site.spec.mode is not Mode.REPLICATION and any(
            self._justifies(leader, each) for each in successions if not self._kept_it(each)
        )

    def _was_forced(self, start, end):
        """A winner that is held up by a long command tells of its victory only afterwards."""
        return self._find(("force",), self._members(), start, end) or any(
            self._find(("force",), [busy.pod], busy.start - LAST_MOMENTS, end)
            for busy in self._find(("busy",), self._members(), start, end)
        )

    def _kept_it(self, reign):
        return reign.time >= self._write.time and holds(reign.contents, self._write)

    def _taken_by(self):
        """A silent link can hold up the reply for long after the write was made."""
        write = self._write
        own = (each for each in self._site.witness.sightings if each.pod is write.pod)
        seen = (each.time for each in own if write.command != "DEL" and holds(each.contents, write))
        return min(next(seen, inf), write.time)

    def _justifies(self, leader, reign):
        site, time = self._site, self._write.time
        if site.clustered and self._taken_by() > reign.time + site.node_timeout + LAST_MOMENTS:
            return False
        # A copy that has restarted since the leader died is stale, however long that one stays away.
        if any(down.start < reign.since for down in self._find(("down",), [leader], reign.time, reign.time)):
            return False
        if links.was_unheard(site, leader, reign.time - failovers.memory(site), reign.time):
            return True
        if self._was_cut_off_until_it_went(leader, reign):
            return True
        moments = time - LAST_MOMENTS, time + LAST_MOMENTS
        broken = site.history.between(("reset", "cut"), leader, reign.pod, NODE_PORT, *moments)
        died = self._find(("down",), [leader], *moments) or links.looked_dead(site, leader, *moments)
        return site.clustered and bool(broken) and bool(died)

    def _was_cut_off_until_it_went(self, leader, reign):
        """Two shards are too few for an election, so the operator replaces it once it cannot start."""
        site, time = self._site, self._write.time
        if not site.clustered or site.fewest_shards > 2:
            return False
        cuts = site.history.between(("cut",), leader, reign.pod, NODE_PORT, time, time)
        return any(
            cut.start + site.node_timeout <= down.start <= cut.end + LAST_MOMENTS
            for cut in cuts
            for down in self._find(("down",), [leader], reign.time, reign.time)
        )

    def _may_be_passed_over(self, pod, leader):
        gone = self._span(pod)[1]
        others = [member for member in self._members() if member is not leader]
        slack = self._site.node_timeout + RECOVERY
        for reign in self._reigns:
            # A leader that lives goes on feeding its other replicas after they were compared.
            lived = not self._find(("down",), [leader], reign.time, reign.time)
            if lived and reign.time <= gone and not self._kept_it(reign):
                return True
        kinds = (*OUT_OF_REACH, "busy", "stall", "reset", "stop", "force")
        period = self._write.time - slack, gone
        # To a leader that is cut off, its replicas are silent.
        return bool(self._find(kinds, others, *period) or self._find(("cut",), [leader], *period))

    def _check_set_aside(self, pod, verdict):
        """Whoever had it until a sync replaced its data must have kept it."""
        # A slow link can deliver the reply after the disk that had the write is gone.
        since, (got, gone) = min(self._write.sent, self._write.time - LAST_MOMENTS), self._span(pod)
        if pod is not self._write.pod and any(
            down.end >= gone for down in self._find(("down",), [pod], got, got)
        ):
            return  # it died with the write in memory alone
        if not self._find(("wipe", "power", "full"), [pod], since, inf) and pod.spared_at is None:
            files = {file for each in self._site.witness.sightings if each.pod is pod for file in each.aside}
            kept = any(aside.has_token(file, self._write.token) for file in files)
            assert kept, f"{verdict}, and {pod} did not set it aside"
