"""Random scales, rolls and kills under a checking writer: `tests/e2e/run chaos --seed 1 --minutes 30`.

The seed fixes the sequence of blows and pauses. What each one interrupts depends on timing.
"""

import argparse
import random
import time
from collections import Counter

from tests.e2e.kube import CommandError, eventually
from tests.e2e.machines import crash
from tests.e2e.redis_cluster import kubectl, manifest, running
from tests.e2e.site import open_site

KEYS = 30_000
LONGEST_PAUSE = 20
LONGEST_REST = 1800
#: How often the cluster is left to heal. Otherwise the next blow lands on whatever is under way.
CHANCE_OF_REST = 0.3


class Chaos:
    def __init__(self, site, cluster, seed):
        self.site = site
        self.cluster = cluster
        self.random = random.Random(seed)
        self.blows = Counter()

    def scale_shards(self):
        shards = self.random.randint(3, 5)
        self.cluster.scale(shards)
        return shards

    def scale_replicas(self):
        replicas = self.random.randint(1, 2)
        self.cluster.patch(replicasPerShard=replicas)
        return replicas

    def roll(self):
        backlog = self.random.randint(100, 500)
        self.cluster.patch(config={"tcp-backlog": backlog})
        return f"tcp-backlog {backlog}"

    def delete_pod(self):
        name = self._any_pod()["metadata"]["name"]
        kubectl("delete", "pod", name, "--wait=false")
        return name

    def kill_pod(self):
        pod = self._any_pod()
        crash(pod)
        return pod["metadata"]["name"]

    def kill_operator(self):
        self.site.kill_operator()
        return ""

    def _any_pod(self):
        pods = [pod for _, pod in sorted(self.cluster.pods().items())]
        return pods[int(self.random.random() * len(pods))]

    def strike(self):
        weights = {
            self.scale_shards: 3,
            self.scale_replicas: 1,
            self.roll: 1,
            self.delete_pod: 3,
            self.kill_pod: 3,
            self.kill_operator: 2,
        }
        [blow] = self.random.choices(list(weights), list(weights.values()))
        try:
            detail = blow()
        except (CommandError, KeyError):
            return f"{blow.__name__} missed: it was not running"
        self.blows[blow.__name__] += 1
        return f"{blow.__name__} {detail}"

    def run(self, minutes):
        started = time.monotonic()
        while time.monotonic() - started < minutes * 60:
            during = self.cluster.status().condition("Ready").message
            print(f"{time.monotonic() - started:6.0f} s  {self.strike():32} {during}", flush=True)
            time.sleep(self.random.uniform(1, LONGEST_PAUSE))
            if self.random.random() < CHANCE_OF_REST:
                self.rest()

    def rest(self):
        """Several changes may have piled up, so this waits for as long as the status keeps moving."""
        deadline = time.monotonic() + LONGEST_REST
        while not (seen := self.cluster.status().condition("Ready")).holds and time.monotonic() < deadline:
            eventually(lambda: self.cluster.status().condition("Ready") != seen, "progress", interval=1)
        self.cluster.wait_healed()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--minutes", type=float, default=30)
    arguments = parser.parse_args()
    print(f"seed {arguments.seed}", flush=True)
    with open_site() as site, running(site, manifest("chaos")) as cluster:
        cluster.fill(KEYS)
        chaos = Chaos(site, cluster, arguments.seed)
        with cluster.writing(confirmed=True) as writer:
            chaos.run(arguments.minutes)
            chaos.rest()
        print(cluster.check())
        lost = cluster.lost(writer) + cluster.missing(KEYS)
        print(f"blows: {dict(chaos.blows)}\nerrors that the writer saw: {writer.errors}")
        print(f"{KEYS} keys from before, {writer.written()} confirmed writes, {len(lost)} lost")
        if lost:
            raise AssertionError(f"lost: {lost[:20]}")


if __name__ == "__main__":
    main()
