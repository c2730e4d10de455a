"""The reconciler's `Runtime` for one RedisCluster."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from slotkeeper_operator.members import Address, Member, Problem
from slotkeeper_operator.runtime import Event
from slotkeeper_operator.runtime.kubernetes import exposure, heritage, kinds, memory, names, objects, phases
from slotkeeper_operator.runtime.kubernetes.api import Api
from slotkeeper_operator.runtime.kubernetes.diagnosis import Diagnosis
from slotkeeper_operator.runtime.kubernetes.growth import Growth
from slotkeeper_operator.runtime.kubernetes.inventory import Inventory, Seat, set_sizes
from slotkeeper_operator.runtime.kubernetes.jobs import KubernetesJobs
from slotkeeper_operator.runtime.kubernetes.keeper import Keeper
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.runtime.kubernetes.launcher import Launcher
from slotkeeper_operator.runtime.kubernetes.machines import Machines
from slotkeeper_operator.runtime.kubernetes.names import Group, Place
from slotkeeper_operator.runtime.kubernetes.pod import Account, Blueprint, Image
from slotkeeper_operator.runtime.kubernetes.report import Additions, Report, stored_status
from slotkeeper_operator.runtime.kubernetes.resource import Resource
from slotkeeper_operator.runtime.kubernetes.secrets import Secrets
from slotkeeper_operator.runtime.kubernetes.tenancy import Tenancy
from slotkeeper_operator.runtime.kubernetes.whereabouts import Whereabouts
from slotkeeper_operator.spec import Engine, Manifest, Mode, Spec, parse_manifest
from slotkeeper_operator.spec.credentials import Credentials
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import Status


@dataclass(frozen=True)
class Operator:
    """What all clusters share."""

    api: Api
    image: Image
    #: Where this process serves live figures, as NAMESPACE/POD:PORT.
    location: str
    machines: Machines


class KubernetesRuntime:
    def __init__(self, operator: Operator, cluster: Object) -> None:
        metadata = cluster["metadata"]
        self.name: str = metadata["name"]
        self.inventory = Inventory(operator.api, metadata["namespace"], self.name)
        #: As last published, with the figures that the stored status leaves out.
        self.status: Status | None = None
        self._operator = operator
        self._resource = Resource(self.inventory.reading(kinds.REDIS_CLUSTER), cluster)
        stored = cluster.get("status", {})
        self._image = replace(operator.image, name=stored.get("defaultImage") or operator.image.name)
        self._whereabouts = Whereabouts(operator.machines, stored.get("machines", []))
        self._tenancy = Tenancy(self.inventory)
        self.jobs = KubernetesJobs(
            self.inventory, Launcher(self.inventory, self._resource, self._tenancy, operator.image)
        )
        self._account = Account()
        self._inherited = False
        self._warned_of_memory = False
        self._keeper = Keeper(self.inventory, metadata["uid"])
        self._secrets = Secrets(self.inventory, self._keeper)
        self._diagnosis = Diagnosis(self.inventory, operator.machines)
        self._growth = Growth(self.inventory)
        self._report = Report(self.inventory)
        self._settings: Settings | None = None
        self._seats_shown: dict[Place, Seat] = {}

    @property
    def _cluster(self) -> Object:
        return self._resource.seen

    def update(self, cluster: Object) -> bool:
        """Takes another version of the RedisCluster. True if the user may have changed it."""
        if changed := self._resource.update(cluster):
            self._secrets.invalidate()
        return changed

    async def manifest(self) -> Manifest:
        manifest = parse_manifest(await self._resource.latest())
        self._inherited = await heritage.is_inherited(self.inventory)
        pods = (await self.inventory.by_name(kinds.POD)).values()
        limit = memory.tightest_limit(manifest.spec, (pod for pod in pods if _holds_keys(pod)))
        if limit is None or "maxmemory" in manifest.spec.config:
            return manifest
        fitted = memory.fitted(manifest, limit)
        if not self._inherited:
            return fitted
        # It may hold more already, and would then refuse writes or evict.
        if not self._warned_of_memory:
            self._warned_of_memory = True
            await self.record(memory.warning(fitted))
        return manifest

    async def credentials(self, manifest: Manifest) -> Credentials:
        return await self._secrets.credentials(manifest.spec)

    async def apply(self, manifest: Manifest, settings: Settings) -> Sequence[Problem]:
        spec, keeper = manifest.spec, self._keeper
        seats = (await self.inventory.seats()).values()
        heritage.check_volumes(spec.mode, seats)
        await self._resource.state_shards(spec.shards)
        # Its files belong to the user that it began with.
        self._account = Account() if self._inherited else await self._tenancy.account()
        in_use = {names.annotation(seat.pod, names.CONFIG_FILE) or "" for seat in seats}
        groups: list[Group] = [0, None] if spec.sentinel_count else [0]
        members = [
            names.pod_name(self.name, Place(group, ordinal))
            for group, size in (await self._sizes(spec)).items()
            for ordinal in range(size)
        ]
        ports = exposure.node_ports(spec, members, await self.inventory.by_name(kinds.SERVICE))
        await self._secrets.keep_config([self._blueprint(settings, group) for group in groups], in_use, ports)
        outward = exposure.services(self.name, spec, members)
        await keeper.keep_exactly(kinds.SERVICE, objects.services(self.name, spec.mode) + outward)
        guarded = spec.mode is Mode.CLUSTER and names.annotation(self._cluster, names.NETWORK_POLICY) != "off"
        policy = objects.network_policy(self.name, external=spec.redirects_outsiders)
        await keeper.keep_exactly(kinds.NETWORK_POLICY, [policy] * guarded)
        await self._keep_groups(settings)
        self._settings = settings
        claims = [seat.claim for seat in seats if seat.claim and not kinds.is_terminating(seat.claim)]
        return await self._growth.grow(claims, spec.storage.size)

    async def _sizes(self, spec: Spec) -> dict[Group, int]:
        wanted: dict[Group, int] = dict.fromkeys(range(spec.shards), spec.members_per_shard)
        return set_sizes(wanted | {None: spec.sentinel_count}, (await self.inventory.seats()).values())

    async def _keep_groups(self, settings: Settings) -> None:
        sizes = await self._sizes(settings.spec)
        sets = [objects.stateful_set(self._blueprint(settings, g), g, size) for g, size in sizes.items()]
        await self._keeper.keep_exactly(kinds.STATEFUL_SET, sets)
        budgets = [objects.disruption_budget(self.name, group) for group in sizes]
        await self._keeper.keep_exactly(kinds.DISRUPTION_BUDGET, budgets)

    def _blueprint(self, settings: Settings, group: Group) -> Blueprint:
        return Blueprint(self.name, settings, self._image, group is None, self._account, self._inherited)

    async def members(self, manifest: Manifest) -> Sequence[Member]:
        self._seats_shown = await self.inventory.seats()
        seats = sorted(self._seats_shown.values(), key=lambda s: (s.place.group is None, s.place))
        members = await self._diagnosis.explain([(self._member(manifest, seat), seat) for seat in seats])
        if manifest.spec.external:
            services = await self.inventory.by_name(kinds.SERVICE)
            members = [
                exposure.locate(self.name, manifest.spec, member, seat.pod, services)
                for member, seat in zip(members, seats, strict=True)
            ]
        tolerance = self.status and self.status.condition("FaultTolerant").reason
        return await self._whereabouts.locate(
            members, seats, weak=tolerance in ("TooFewCopies", "TooFewVoters")
        )

    def _member(self, manifest: Manifest, seat: Seat) -> Member:
        group, ordinal = seat.place
        phase, problem = phases.phase_of(seat)
        name = names.pod_name(self.name, seat.place)
        member = Member(
            name,
            group,
            ordinal,
            phase,
            engine=manifest.spec.engine,
            problem=problem,
            ready=False,
            volume=seat.claim["metadata"]["uid"] if seat.claim else "",
            blank=phases.is_blank(seat, ephemeral=manifest.spec.storage.ephemeral),
            led_last=bool(names.annotation(seat.claim, names.LAST_PRIMARY)),
        )
        if seat.pod is None:
            return member
        host = seat.pod["status"].get("podIP")
        revision = self._settings and self._blueprint(self._settings, group).revision
        return replace(
            member,
            address=Address(host, names.SENTINEL_PORT if group is None else names.NODE_PORT)
            if host
            else None,
            up_to_date=revision in (None, names.annotation(seat.pod, names.REVISION)),
            engine=Engine.REDIS
            if names.label(seat.pod, names.ENGINE_LABEL) == "redis"
            else Engine.SLOTKEEPER,
            ready=phases.is_ready(seat.pod),
            machine=seat.pod["spec"].get("nodeName"),
            stepping_down=names.annotation(seat.pod, names.STEP_DOWN) is not None,
        )

    def _seat(self, member: Member) -> Seat:
        """The pod and claim that the reconciler judged, not any that have replaced them since."""
        return self._seats_shown[Place(member.shard, member.index)]

    async def restart(self, member: Member) -> None:
        self._whereabouts.restarting(member)
        if pod := self._seat(member).pod:
            await self.inventory.writing(kinds.POD).delete(pod)

    async def replace(self, member: Member) -> None:
        await self._delete_claim(member)
        await self.restart(member)

    async def remove(self, member: Member) -> None:
        seat = self._seat(member)
        kind, bearer = (kinds.CLAIM, seat.claim) if seat.claim else (kinds.POD, seat.pod)
        if bearer and not seat.is_removing:
            mark = {"metadata": {"annotations": {names.REMOVING: "true"}}}
            await self.inventory.writing(kind).patch(bearer, mark)
        await self._shrink_set(seat.place)
        await self._delete_claim(member)

    async def _shrink_set(self, place: Place) -> None:
        live = (await self.inventory.by_name(kinds.STATEFUL_SET)).get(names.set_name(self.name, place.group))
        if live is None or live["spec"]["replicas"] != place.ordinal + 1:
            return
        sets = self.inventory.writing(kinds.STATEFUL_SET)
        await (
            sets.patch(live, {"spec": {"replicas": place.ordinal}}) if place.ordinal else sets.delete(live)
        )

    async def _delete_claim(self, member: Member) -> None:
        claim = self._seat(member).claim
        if claim and not kinds.is_terminating(claim):
            await self.inventory.writing(kinds.CLAIM).delete(claim)

    async def publish(self, status: Status) -> None:
        self.status = status
        self._secrets.note(status)
        mode = Mode(self._cluster["spec"].get("mode", Mode.CLUSTER))
        if status.shards and mode is not Mode.CLUSTER:
            await self._report.mark_claims(status.shards[0].primary)
        await self._report.label_pods(status)
        if status.condition("Ready").holds:
            await heritage.label_volumes(self.inventory, mode)
        additions = Additions(
            selector=f"{names.CLUSTER_LABEL}={self.name}",
            default_image=self._image.name,
            operator=self._operator.location,
            machines=self._whereabouts.remembered,
        )
        self.update(await self._report.store(self._cluster, status, additions))
        await self._report.clear_requests(status)

    async def published(self) -> Status | None:
        return self.status or stored_status(self._cluster)

    async def record(self, event: Event) -> None:
        await self._report.record(self._cluster, event)


def _holds_keys(pod: Object) -> bool:
    return names.label(pod, names.SHARD_LABEL) != names.SENTINELS
