"""Looks into every node: which of them leads its shard, and what each holds."""

from dataclasses import dataclass
from functools import partial

from tests.simulation.checks.aside import files_aside
from tests.simulation.checks.positions import Positions
from tests.simulation.deployment.probe import contents_of, fields_of, text_of

PERIOD = 0.5
PROMOTION = b"$2\r\nNO\r\n$3\r\nONE\r\n"


@dataclass(frozen=True)
class Sighting:
    time: float
    pod: object
    contents: dict
    leads: bool = False
    #: Whether the contents were just loaded from its files.
    loaded: bool = False
    #: The files that it has set aside.
    aside: tuple = ()


@dataclass(frozen=True)
class Reign:
    """It begins with a promotion."""

    time: float
    pod: object
    predecessor: object
    #: When its process was started.
    since: float
    contents: dict
    #: In a cluster.
    epoch: str | None


class Witness:
    def __init__(self, site):
        self.sightings = []
        self.reigns = []
        self.shards = {}
        """By cluster node ID."""
        self.acknowledged_at = {}
        """By pod: when it last acknowledged a write."""
        self._site, self._world = site, site.world
        self._leaders = {}
        self._leading = {}
        self._seen = {}
        self._lists = {}
        self._positions = Positions(site)
        self._world.after(PERIOD, self._keep_looking)

    def started(self, pod):
        self._site.history.end("down", pod)
        if pod.shard is not None:
            self._leading[pod] = pod.leads
            pod.process.after_turn = partial(self._check_role, pod)
            self.look_at(pod, loaded=True)
            self._note_id(pod)

    def ended(self, pod):
        self._site.history.end("down", pod)
        self._site.history.begin("down", pod)
        if pod.serving and pod.shard is not None:
            self.sightings.append(Sighting(self._world.now, pod, self._seen[pod][1]))
            self._world.after(0, self._look_into_remains, pod, pod.process, pod.node)

    def acknowledged(self, pod):
        self._leaders.setdefault(pod.shard, pod)
        self.acknowledged_at[pod] = self._world.now

    def overhear(self, end, segment):
        """A former primary that has not stepped down yet is chosen again with no change of role."""
        if PROMOTION in segment:
            for pod in self._site.data_pods:
                if pod.ip == end.peer.ip and pod.leads and self._leaders.get(pod.shard, pod) is not pod:
                    self.look_at_all()
                    self._begin_reign(pod)

    def look_at(self, pod, *, loaded=False):
        contents = self._read(pod, pod.process, pod.node)
        self.sightings.append(Sighting(self._world.now, pod, contents, pod.leads, loaded, files_aside(pod)))
        return contents

    def look_at_all(self):
        for pod in self._site.data_pods:
            if pod.serving:
                self.look_at(pod)

    def _look_into_remains(self, pod, process, node):
        self.sightings.append(Sighting(self._world.now, pod, self._read(pod, process, node)))
        # Or a shard that has just given its keys to this one would seem to have held them longer.
        self.look_at_all()

    def _read(self, pod, process, node):
        version = process, node.dispatcher.journal.sequence, node.store.databases[0].keyspace
        version += (node.dispatcher.journal.change_count,)
        if pod not in self._seen or self._seen[pod][0] != version:
            running = self._world.running
            process.enter()
            restarted = pod not in self._seen or self._seen[pod][0][0] is not process
            self._seen[pod] = version, self._share_items(contents_of(node))
            if process.alive and (restarted or pod.leads):
                self._positions.note(pod, self._seen[pod][1], restarted=restarted)
            running.enter()
        return self._seen[pod][1]

    def _share_items(self, contents):
        """With earlier sightings, which would otherwise take most of a seed's memory."""
        for key, items in contents.items():
            if isinstance(items, tuple):
                known = self._lists.get(key, ())[: len(items)]
                if known == items[: len(known)]:
                    contents[key] = known + items[len(known) :]
                self._lists[key] = contents[key]
        return contents

    def _keep_looking(self):
        self._world.after(PERIOD, self._keep_looking)
        self.look_at_all()

    def _check_role(self, pod):
        if pod.serving and pod.leads != self._leading[pod]:
            self._leading[pod] = pod.leads
            self.look_at_all()
            self._note_id(pod)
            if pod.leads and self._has_duties(pod):
                self._begin_reign(pod)

    def _note_id(self, pod):
        if self._site.clustered:
            self.shards[text_of(pod.node, "CLUSTER", "MYID")] = pod.shard

    def _begin_reign(self, pod):
        contents, before = self._seen[pod][1], self._leaders.get(pod.shard)
        epoch = self._epoch_of(pod) if self._site.clustered else None
        self.reigns.append(Reign(self._world.now, pod, before, pod.process.started_at, contents, epoch))
        if before and not before.describe().up_to_date:
            self._site.history.note("outdated", before)
        if before and self._site.clustered and before.serving and self._is_astray(before):
            self._site.history.note("astray", before)
        self._leaders[pod.shard] = pod
        self._world.say("witness", f"{pod} leads, after {before}")

    def _is_astray(self, pod):
        """Whether it is cut off from most primaries because they do not know its new address."""
        others = [
            each for each in self._site.data_pods if each.shard != pod.shard and each.serving and each.leads
        ]
        place = f"{self._ask(pod, 'MYID')} {pod.ip}:"
        return 2 * sum(place not in self._ask(other, "NODES") for other in others) > len(others) + 1

    def _ask(self, pod, subcommand):
        running = self._world.running
        pod.process.enter()
        answer = text_of(pod.node, "CLUSTER", subcommand)
        running.enter()
        return answer

    def _epoch_of(self, pod):
        return fields_of(pod.node, "CLUSTER", "INFO")["cluster_my_epoch"]

    def _has_duties(self, pod):
        """A node that is reset turns into a primary too."""
        if not self._site.clustered or pod.node.store.key_count:
            return True
        mine = next(line for line in text_of(pod.node, "CLUSTER", "NODES").splitlines() if "myself" in line)
        return not mine.endswith("connected")
