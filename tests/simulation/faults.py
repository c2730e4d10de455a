"""Everything that can be done to a site. Each fault picks its victim, and ends by itself or at `end_one`."""

from functools import partial

from slotkeeper_operator.slots import Slots
from tests.simulation.checks import words
from tests.simulation.deployment.client import Client, NoReplyError, NotSentError
from tests.simulation.deployment.pod import BUS_PORT, NODE_PORT, SENTINEL_PORT
from tests.simulation.deployment.site import CLIENT_IP, OPERATOR_IP
from tests.simulation.host.network import REFUSED, SILENT, Obstacle
from tests.simulation.host.process import Process

#: The faults' names, each with how likely a seed is to draw it.
WEIGHTS = {}
#: As shares of the node timeout: well under it, about it, and well over it.
LENGTHS = ((0.01, 0.1), (0.1, 0.5), (0.5, 1.5), (1.5, 4), (2, 8))


def fault(weight):
    def register(method):
        WEIGHTS[method.__name__] = weight
        return method

    return register


class AllBut:
    def __init__(self, *spared):
        self._spared = spared

    def __contains__(self, ip):
        return ip not in self._spared

    def __repr__(self):
        return f"all but {self._spared}"


class Faults:
    def __init__(self, site, busy_slots=(), random=None, *, sudden_losses=False):
        self._sudden_losses = sudden_losses
        self._site, self._world, self._random = site, site.world, random or site.world.random
        self._history = site.history
        self._busy_slots = busy_slots
        self._favourite = self._random.randrange(site.spec.shards)
        self._endings = {}
        self._exposed = []
        self._user = Process("user", site.network, CLIENT_IP)

    def strike(self, name, talking=()):
        """It prefers the members whose addresses are in `talking`."""
        self._exposed = [pod for pod in self._site.pods.values() if pod.ip in talking]
        getattr(self, name)()

    def end_one(self):
        """Returns whether any was left."""
        if endings := list(self._endings):
            self._end(self._random.choice(endings))
        return bool(endings)

    def give_word(self):
        """Does what the status asks for with a cause, and returns whether there was any such thing."""
        site = self._site
        offers = [(offer, shard) for offer, shard in self.asked_for().items() if words.may_ask(site, shard)]
        if offers:
            offer, shard = self._random.choice(offers)
            self._world.say("user", f"accepts {offer}: {site.status.condition('Degraded').message}")
            self._history.words.append((self._world.now, shard))
            site.change(acceptDataLoss=[*site.spec.accept_data_loss, offer])
        return bool(offers)

    def asked_for(self):
        return words.asked_for(self._site)

    # ---- Processes

    @fault(10)
    def kill(self, pod=None):
        if (pod := pod or self._victim()).running:
            self._tell(pod, "is killed")
            if self._random.random() < 0.5:
                self._for_a_while(pod.hold())
            pod.process.kill()

    @fault(3)
    def crash_between_effects(self):
        if (pod := self._victim()).running:
            process, process.effects_left = pod.process, self._random.randrange(12)
            self._tell(pod, "is about to crash")
            self._for_a_while(partial(setattr, process, "effects_left", None))

    @fault(1)
    def lose_sandbox(self):
        if (pod := self._victim()).running:
            self._tell(pod, "loses its sandbox")
            pod.lose_sandbox()

    @fault(4)
    def stop(self):
        self._tell(pod := self._victim(), "is deleted")
        pod.delete()

    @fault(6)
    def keep_pending(self):
        self._tell(pod := self._victim(), "is deleted and stays Pending")
        self._for_a_while(pod.hold(), stretch=2)
        pod.delete()

    @fault(4)
    def freeze(self):
        if (pod := self._victim()).running and not pod.process.frozen:
            self._tell(pod, "is frozen")
            pod.process.freeze()
            self._for_a_while(pod.process.thaw, "frozen", [pod])

    def keep_replica_away(self, seconds):
        """Returns after so long, and the replica comes back a little later, among other faults."""
        replicas = [pod for pod in self._site.data_pods if pod.shard == self._favourite and not pod.leads]
        self._tell(pod := self._random.choice(replicas), f"is frozen for over {seconds} s")
        pod.process.freeze()
        self._history.note("frozen", pod, seconds)
        self._world.run(seconds)
        self._for_a_while(pod.process.thaw, "frozen", [pod])

    @fault(4)
    def run_slow_command(self):
        if (pod := self._victim()).serving and pod.shard is not None:
            self._tell(pod, f"is busy for {(seconds := self._length()):.3f} s")
            pod.process.compute(seconds)
            self._history.note("busy", pod, pod.process.busy_until - self._world.now)

    # ---- Disks and machines

    @fault(8)
    def cut_power(self, pod=None):
        pod = pod or self._victim()
        if pod.ip and not pod.powered_off:
            self._tell(pod, "loses power")
            self._history.note("power", pod)
            self._for_a_while(pod.cut_power())

    @fault(2)
    def cut_all_power(self):
        for pod in list(self._site.pods.values()):
            self.cut_power(pod)

    @fault(3)
    def lose_log(self):
        self.kill(pod := self._victim())
        self._tell(pod, "loses its log")
        self._history.note("wipe", pod)
        pod.volume.put("appendonlydir", None)

    @fault(2)
    def lose_volume(self):
        if not (pod := self._victim()).powered_off:
            if self._sudden_losses and pod.ip:
                self._tell(pod, "vanishes, and closes no link")
                pod.lose_machine()
            else:
                self.kill(pod)
            self._tell(pod, "loses its volume")
            self._history.note("wipe", pod)
            pod.replace_volume()

    @fault(1)
    def lose_machine(self):
        if (pod := self._victim()).ip:
            self._tell(pod, "loses its machine")
            self._history.note("wipe", pod)
            pod.lose_machine()

    @fault(3)
    def fill_disk(self):
        if (volume := (pod := self._victim()).volume).room is None:
            self._tell(pod, "has a full disk")
            volume.room = self._random.randrange(300)
            self._for_a_while(partial(setattr, volume, "room", None), "full", [pod])

    @fault(3)
    def stall_disk(self):
        self._tell(pod := self._victim(), f"has a stalled disk for {(seconds := self._length()):.3f} s")
        pod.volume.stalled_until = max(pod.volume.stalled_until, self._world.now + seconds)
        self._history.note("stall", pod, seconds)

    # ---- Links

    @fault(6)
    def silence_links(self):
        self._obstruct(SILENT, *self._links())

    @fault(4)
    def refuse_links(self):
        pods, *reach = self._links()
        self._obstruct(REFUSED, pods, *reach)
        self._reset(pods, *reach)

    @fault(4)
    def reset_links(self):
        self._reset(*self._links())

    @fault(3)
    def slow_links(self):
        self._obstruct(self._random.uniform(0.02, 0.3) * self._site.node_timeout, *self._links())

    def _links(self):
        """The members that are hit, then the addresses on either side, the ports, and the direction."""
        random, pod = self._random, self._victim()
        others = [other for other in self._site.pods.values() if other is not pod]
        siblings = [other for other in others if other.shard == pod.shard]
        shape, hit = random.random(), [pod]
        if shape < 0.6 and (partners := [other for other in self._exposed if other is not pod]):
            hit += partners
            near, far = {pod.ip}, {partners[0].ip}
        elif shape < 0.3 and siblings:
            hit.append(other := random.choice(siblings if random.random() < 0.7 else others))
            near, far = {pod.ip}, {other.ip}
        else:
            hit += random.sample(others, random.randint(0, len(others) // 2)) if shape > 0.8 else []
            near = {member.ip for member in hit}
            far = AllBut(*near, *random.choice(([CLIENT_IP], [CLIENT_IP], [CLIENT_IP, OPERATOR_IP], [])))
        control = BUS_PORT if self._site.clustered else SENTINEL_PORT
        ports = random.choice((None, None, (NODE_PORT,), (control,)))
        return hit, *random.sample([near, far], 2), ports, random.random() < 0.2

    def _obstruct(self, effect, pods, *reach):
        obstacle = Obstacle(effect, *reach)
        self._tell(pods, f"meet {obstacle}")
        self._site.network.add(obstacle)
        self._for_a_while(partial(self._site.network.remove, obstacle), "cut", pods, obstacle=obstacle)

    def _reset(self, pods, *reach):
        self._tell(pods, f"have links reset: {(links := Obstacle('reset', *reach))}")
        # When a group is split off, the rest may lose most of their links too.
        split = len(pods) > 2 and any(isinstance(side, AllBut) for side in reach)
        for pod in self._site.pods.values() if split else pods:
            self._history.note("reset", pod, obstacle=links)
        self._site.network.reset(links)

    # ---- The operator and its user

    @fault(4)
    def kill_operator(self):
        self._tell("the operator", "is killed")
        self._site.kill_operator()
        self._for_a_while(self._site.start_operator, stretch=2)

    @fault(2)
    def lose_status(self):
        self.kill_operator()
        self._tell("the status", "is lost")
        self._history.note("amnesia", None)
        self._site.status = None

    @fault(2)
    def delete_and_apply_again(self):
        self.lose_status()
        for pod in list(self._site.pods.values()):
            self._for_a_while(pod.hold(), stretch=2)
            pod.delete()

    @fault(3)
    def roll(self):
        self._tell("the manifest", "needs a roll")
        self._site.change(config=self._site.fields["config"] | {"tcp-backlog": str(self._site.generation)})

    @fault(2)
    def change_replicas(self):
        self._tell("the manifest", f"wants {(count := self._random.choice((1, 2)))} replicas")
        for pod in self._site.data_pods:
            self._history.end("unwanted", pod)
            if pod.index > count:
                self._history.begin("unwanted", pod)
        self._site.change(replicasPerShard=count)

    @fault(0.5)
    def change_shards(self):
        if self._site.clustered:
            count = self._random.choice([n for n in (2, 3, 4) if abs(n - self._site.spec.shards) == 1])
            self._tell("the manifest", f"wants {count} shards")
            self._site.change(shards=count)

    @fault(6)
    def move_slots(self):
        """Hands over some empty slots, which the reconciler evens out by moving slots that are in use."""
        site = self._site
        if site.clustered and site.is_ready and len(site.status.shards) > 1:
            giver, taker = self._random.sample(site.status.shards, 2)
            slots = [
                slot
                for slot in list(Slots.parse(giver.slots.split(",")))[-4:]
                if slot not in self._busy_slots
            ]
            self._tell(giver.primary, f"gives slots {slots} to {taker.primary}")
            self._user.loop.create_task(self._hand_over(slots, giver, taker))

    async def _hand_over(self, slots, giver, taker):
        for row, state, node_id in (
            (taker, "IMPORTING", giver.primary_id),
            (giver, "MIGRATING", taker.primary_id),
            (taker, "NODE", taker.primary_id),
            (giver, "NODE", taker.primary_id),
        ):
            commands = [("CLUSTER", "SETSLOT", slot, state, node_id) for slot in slots]
            if await self._call(row.primary_address.partition(":")[0], NODE_PORT, *commands) != b"OK":
                break
        self._site.changed()

    @fault(3)
    def fail_over_by_hand(self, pod=None):
        site, pod = self._site, pod or self._victim()
        if site.clustered and pod.serving and not pod.leads:
            force = ["FORCE"] * (self._random.random() < 0.3)
            self._tell(pod, f"is told CLUSTER FAILOVER {force}")
            self._history.note("force" if force else "handover", pod)
            self._user.loop.create_task(self._call(pod.ip, NODE_PORT, ("CLUSTER", "FAILOVER", *force)))

    @fault(2)
    def fail_over_everywhere(self):
        for pod in self._site.data_pods:
            self.fail_over_by_hand(pod)

    @fault(1)
    def accept_data_loss(self):
        self.give_word()

    async def _call(self, ip, port, *commands):
        try:
            return (await Client(self._site, self._site.node_timeout).call_at(ip, port, *commands))[0]
        except (NotSentError, NoReplyError):
            return None

    # ---- Their victims and their ends

    def _victim(self):
        """Faults that meet in one shard are the ones that matter."""
        pods = list(self._site.pods.values())
        favoured = self._exposed or [pod for pod in pods if pod.shard == self._favourite]
        return self._random.choice(favoured if favoured and self._random.random() < 0.8 else pods)

    def _length(self):
        return self._random.uniform(*self._random.choice(LENGTHS)) * self._site.node_timeout

    def _for_a_while(self, undo, kind=None, pods=(), *, stretch=1, obstacle=None):
        mishaps = [self._history.begin(kind, pod, obstacle) for pod in pods]

        def end():
            for mishap in mishaps:
                mishap.end = self._world.now
            self._tell(kind or "a hold", f"ends {pods or ''}")
            undo()

        self._endings[end] = None
        self._world.after(self._length() * stretch, self._end, end)

    def _end(self, end):
        if self._endings.pop(end, True) is None:
            end()

    def _tell(self, subject, text):
        self._world.say("FAULT", f"{subject} {text}")
