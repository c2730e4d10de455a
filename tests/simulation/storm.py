"""One seed: form a deployment, batter it while clients write, let it heal, and judge what came of it."""

from dataclasses import dataclass
from hashlib import sha256
from random import Random

from slotkeeper_operator.slots import Slots
from tests.simulation.checks import failovers, losses, outcome, votes
from tests.simulation.deployment.site import FRESH, KEPT, REUSED, Site
from tests.simulation.faults import WEIGHTS, Faults
from tests.simulation.host.world import new_world
from tests.simulation.workload import Workload

#: What a seed runs, by the name that the command line gives it.
KINDS = {
    "async": {"mode": "cluster"},
    "sync": {"mode": "cluster", "durability": "sync"},
    "sentinel": {"mode": "sentinel"},
    "replication": {"mode": "replication"},
}
# Shards, and replicas of each. Small ones are cheap, and have the thinnest majorities.
SHAPES = [(3, 1)] * 8 + [(3, 2), (3, 2), (4, 1), (2, 1), (1, 2)]
# The first value of each is the usual one.
OPTIONS = {
    "appendfsync": ("everysec", "always", "no"),
    "repl-backlog-size": ("16mb", "16kb"),
    "auto-aof-rewrite-min-size": ("64mb", "2kb"),
    "aof-use-rdb-preamble": ("yes", "no"),
    "snapshot-method": ("walk", "fork"),
    "repl-ping-replica-period": ("10", "1"),
    "cluster-require-full-coverage": ("no", "yes"),
    "cluster-ask-delay": ("2000", "0"),
    "cluster-fast-failover": ("yes", "yes", "no"),
    "durability-replica-timeout": ("1000", "200"),
}
# Under this limit no replica holds two datasets, so each full sync over old data goes through the disk.
TIGHT_LIMIT, TIGHT_SHARE = 64 * 2**20, 0.25
# For so long, such a replica has no data.
READ_TIMES = (0.01, 0.3, 1.5)
# Longer than `repl-timeout`, and than the operator trusts a replica. It costs as much as several seeds.
LONG_ABSENCE, ABSENCE_SHARE = 125, 0.02
# A move is over in moments, so few faults would meet one. Every eighth seed begins one before each fault.
RESTLESS_PERIOD = 8
# Every fifth seed keeps its values in hash fields with deadlines.
HASHES_PERIOD, HASHES_PHASE = 5, 3
# In every fourth seed a volume goes with its machine, and the member is back while its links are half open.
SUDDEN_PERIOD = 4
# A fault may wait for one of these to be sent: a sync, a slot's keys, a change of role.
CUES = (b"FULLRESYNC", b"PSYNC", b"RESTORE-ASKING", b"SETSLOT", b"FAILOVER", b"REPLICAOF", b"SLAVEOF")
#: As shares of the node timeout: the longest that may pass between two faults, or between their ends.
GAPS = (0.01, 0.1, 0.5, 2)
#: In simulated seconds. A sentinel that was frozen tilts for 30, and a failover that failed is retried in 30.
LONGEST_RECOVERY = 120
#: A stalled disk may outlast the other faults, and a restarted primary then waits 5 s to be replaced.
LONGEST_ELECTION = 15


@dataclass(frozen=True)
class Tally:
    faults: int
    acknowledged: int
    lost: int
    #: Promotions in an epoch that already had one.
    shared_epochs: int
    #: Tells this run from any that differs in what a client was told, or when.
    digest: str


def simulate(seed, kind, *, verbose=False):
    """Raises AssertionError, or what a node or the operator raised."""
    # The plot is drawn apart from the world's chance, so that a change to the node leaves it much as it was.
    plot = Random(f"plot {kind} {seed}")
    with new_world(f"{kind} {seed}", verbose=verbose) as world:
        _draw_memory(world, Random(f"memory {kind} {seed}"))
        site, workload = _form(world, kind, plot, hashes=seed % HASHES_PERIOD == HASHES_PHASE)
        faults = Faults(site, workload.slots, plot, sudden_losses=seed % SUDDEN_PERIOD == 1)
        if Random(f"long absence {kind} {seed}").random() < ABSENCE_SHARE:
            with workload.dawdling():
                faults.keep_replica_away(LONG_ABSENCE)
        count = _batter(site, faults, plot, restless=(seed + 1) % RESTLESS_PERIOD == 0)
        _recover(site, workload, faults)
        contents = outcome.final_contents(site)
        lost = losses.check(site, workload, contents)
        failovers.check(site)
        told = [(str(write), write.time, write.reply) for write in workload.writes if write.time]
        return Tally(
            count, len(told), lost, votes.count_shared_epochs(site), sha256(repr(told).encode()).hexdigest()
        )


def _draw_memory(world, random):
    if random.random() < TIGHT_SHARE:
        world.memory_limit, world.read_time = TIGHT_LIMIT, random.choice(READ_TIMES)


def _form(world, kind, random, *, hashes):
    shards, replicas = random.choice(SHAPES) if kind in ("async", "sync") else (1, random.choice((1, 2)))
    config = {name: random.choice(values) for name, values in OPTIONS.items() if random.random() < 0.6}
    config["cluster-node-timeout"] = random.choice(("1000", "1000", "2000"))
    fields = KINDS[kind] | {"shards": shards, "replicasPerShard": replicas, "config": config}
    site = Site(world, fields, addresses=random.choice((KEPT, FRESH, REUSED)))
    site.network.taps.append(votes.check_segment if site.clustered else site.witness.overhear)
    world.say("manifest", fields)
    assert world.run_until(lambda: site.is_ready, 30), f"it does not form: {outcome.trouble(site)}"
    # The reconciler moves a shard's lowest slots first.
    slots = [slot for row in site.status.shards for slot in Slots.parse(row.slots.split(",")).lowest(2)]
    pause, padding = random.choice((0.02, 0.06, 0.15)), random.choice((0, 0, 300, 3000))
    return site, Workload(site, slots or [0, 1], pause=pause, padding=padding, hashes=hashes)


def _batter(site, faults, random, *, restless):
    """Returns how many faults there were. They are of a few kinds, so that rare mixes come up."""
    names = random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=random.randint(1, 5))
    site.world.run(random.uniform(0.2, 1.5))
    # How many draws a fault takes depends on what it meets, and must not shift those of the next.
    *beginnings, ending = (random.random() for _ in range(random.randint(3, 14) + 1))
    for beginning in beginnings:
        random.seed(beginning)
        if restless:
            faults.move_slots()
        talking = _await_cue(site, random.sample(CUES, 3)) if random.random() < 0.4 else _pause(site, random)
        faults.strike(random.choice(names), talking)
    random.seed(ending)
    site.world.run(site.node_timeout * random.choice((0, 0.5, 2)))
    # Who is back first decides much.
    while faults.end_one():
        _pause(site, random)
    return len(beginnings)


def _pause(site, random):
    site.world.run(site.node_timeout * random.choice(GAPS) * random.random())
    return ()


def _await_cue(site, cues):
    """Returns the addresses between which one passed, if it did within the node timeout."""
    talking = []

    def listen(end, segment):
        if not talking and any(cue in segment for cue in cues):
            talking.extend((end.ip, end.peer.ip))
            site.world.interrupt()

    site.network.taps.append(listen)
    site.world.run(site.node_timeout)
    site.network.taps.remove(listen)
    site.world.run(site.network.latency * site.world.random.uniform(0, 4))
    return talking


def _recover(site, workload, faults):
    world, healed = site.world, site.world.now
    world.say("FAULT", "all have ended")
    workload.ease_off()

    def is_served():
        return site.is_ready and min(workload.written_at.values()) > healed and outcome.is_settled(site)

    while not world.run_until(is_served, 4 * site.node_timeout, step=0.1):
        assert world.now < healed + LONGEST_RECOVERY, f"it does not recover: {outcome.trouble(site)}"
        # During an election the status may say what to do should that fail.
        if not faults.give_word() and world.now > healed + LONGEST_ELECTION:
            assert not faults.asked_for(), f"it asks without a cause: {outcome.trouble(site)}"
    workload.stop()
    if workload.hashes:
        expired = world.run_until(
            lambda: workload.stopped and outcome.has_no_brief_fields(site), 60, step=0.1
        )
        assert expired, "a field outlives its deadline"
    finished = world.run_until(lambda: workload.stopped and outcome.is_settled(site, exactly=True), 60)
    assert finished, f"it does not settle: {outcome.trouble(site)}"
