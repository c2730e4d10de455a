"""The reconciler's `Runtime` on a simulated site."""

import asyncio

from slotkeeper_operator.spec import Manifest, Mode
from slotkeeper_operator.spec.credentials import Credentials
from tests.simulation.deployment.pod import Pod

PASSWORD = "simulated"
API_DELAY = 0.003


class SimulatedRuntime:
    def __init__(self, site):
        self._site = site

    async def manifest(self):
        return Manifest(self._site.name, self._site.spec, self._site.generation)

    async def credentials(self, manifest):
        return Credentials(("key",), PASSWORD)

    async def apply(self, manifest, settings):
        site, spec = self._site, manifest.spec
        site.adopt(settings)
        places = [(shard, index) for shard in range(spec.shards) for index in range(spec.members_per_shard)]
        for shard, index in places + [(None, index) for index in range(spec.sentinel_count)]:
            name = f"{site.name}-{'sentinel' if shard is None else shard}-{index}"
            if name not in site.pods:
                site.pods[name] = Pod(site, name, shard, index)
        return []

    async def members(self, manifest):
        pods = sorted(self._site.pods.values(), key=lambda pod: (pod.shard is None, pod.shard, pod.index))
        return [pod.describe() for pod in pods]

    async def restart(self, member):
        await asyncio.sleep(API_DELAY)
        if pod := self._site.pods.get(member.name):
            pod.delete()

    async def replace(self, member):
        await asyncio.sleep(API_DELAY)
        if (pod := self._site.pods.get(member.name)) and pod.stranded:
            pod.replace_volume()

    async def remove(self, member):
        await asyncio.sleep(API_DELAY)
        if pod := self._site.pods.get(member.name):
            if not pod.removing and pod.shard is not None and pod.shard < self._site.spec.shards:
                pod.spared_at = self._site.world.now
            pod.removing = True
            pod.delete()

    async def publish(self, status):
        site = self._site
        if status.shards and status.shards[0].primary and site.spec.mode is not Mode.CLUSTER:
            for pod in site.pods.values():
                pod.led_last = pod.name == status.shards[0].primary
        site.status = status

    async def published(self):
        return self._site.status

    async def record(self, event):
        self._site.world.say("operator", f"{event.reason}: {event.message}")
