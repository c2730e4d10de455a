"""The reconciler's `Runtime` for one RedisCluster."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from slotkeeper_operator.members import Address, Member, Problem
from slotkeeper_operator.runtime import Event
from slotkeeper_operator.runtime.kubernetes import kinds, names, objects, phases
from slotkeeper_operator.runtime.kubernetes.api import Api
from slotkeeper_operator.runtime.kubernetes.diagnosis import Diagnosis
from slotkeeper_operator.runtime.kubernetes.growth import Growth
from slotkeeper_operator.runtime.kubernetes.inventory import Inventory, Seat, set_sizes
from slotkeeper_operator.runtime.kubernetes.keeper import Keeper
from slotkeeper_operator.runtime.kubernetes.kinds import Object
from slotkeeper_operator.runtime.kubernetes.names import Group, Place
from slotkeeper_operator.runtime.kubernetes.pod import Blueprint, Image
from slotkeeper_operator.runtime.kubernetes.report import Additions, Report, stored_status
from slotkeeper_operator.runtime.kubernetes.secrets import Secrets
from slotkeeper_operator.spec import Engine, Manifest, Mode, parse_manifest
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


class KubernetesRuntime:
    def __init__(self, operator: Operator, cluster: Object) -> None:
        metadata = cluster["metadata"]
        self.name: str = metadata["name"]
        self.inventory = Inventory(operator.api, metadata["namespace"], self.name)
        #: As last published, with the figures that the stored status leaves out.
        self.status: Status | None = None
        self._operator = operator
        self._cluster = cluster
        self._image = replace(
            operator.image, name=cluster.get("status", {}).get("defaultImage") or operator.image.name
        )
        self._keeper = Keeper(self.inventory, metadata["uid"])
        self._secrets = Secrets(self.inventory, self._keeper)
        self._diagnosis = Diagnosis(self.inventory)
        self._growth = Growth(self.inventory)
        self._report = Report(self.inventory)
        self._settings: Settings | None = None
        self._seats_shown: dict[Place, Seat] = {}

    def update(self, cluster: Object) -> bool:
        """Takes a newer version of the RedisCluster. True if the user has changed it."""
        old, new = self._cluster["metadata"], cluster["metadata"]
        # A watch event can arrive after the answer to a later write.
        if int(new["resourceVersion"]) <= int(old["resourceVersion"]):
            return False
        self._cluster = cluster
        changed = any(old.get(key) != new.get(key) for key in ("generation", "annotations"))
        if changed:
            self._secrets.invalidate()
        return changed

    async def manifest(self) -> Manifest:
        return parse_manifest(self._cluster)

    async def credentials(self, manifest: Manifest) -> Credentials:
        return await self._secrets.credentials(manifest.spec)

    async def apply(self, manifest: Manifest, settings: Settings) -> Sequence[Problem]:
        spec, keeper = manifest.spec, self._keeper
        seats = (await self.inventory.seats()).values()
        in_use = {names.annotation(seat.pod, names.CONFIG_FILE) or "" for seat in seats}
        groups: list[Group] = [0, None] if spec.sentinel_count else [0]
        await self._secrets.keep_config([self._blueprint(settings, group) for group in groups], in_use)
        await keeper.keep_exactly(kinds.SERVICE, objects.services(self.name, spec.mode))
        guarded = spec.mode is Mode.CLUSTER and names.annotation(self._cluster, names.NETWORK_POLICY) != "off"
        await keeper.keep_exactly(kinds.NETWORK_POLICY, [objects.network_policy(self.name)] * guarded)
        await self._keep_groups(settings)
        self._settings = settings
        claims = [seat.claim for seat in seats if seat.claim and not kinds.is_terminating(seat.claim)]
        return await self._growth.grow(claims, spec.storage.size)

    async def _keep_groups(self, settings: Settings) -> None:
        spec = settings.spec
        wanted: dict[Group, int] = dict.fromkeys(range(spec.shards), spec.members_per_shard)
        sizes = set_sizes(wanted | {None: spec.sentinel_count}, (await self.inventory.seats()).values())
        sets = [objects.stateful_set(self._blueprint(settings, g), g, size) for g, size in sizes.items()]
        await self._keeper.keep_exactly(kinds.STATEFUL_SET, sets)
        budgets = [objects.disruption_budget(self.name, group) for group in sizes]
        await self._keeper.keep_exactly(kinds.DISRUPTION_BUDGET, budgets)

    def _blueprint(self, settings: Settings, group: Group) -> Blueprint:
        return Blueprint(self.name, settings, self._image, sentinel=group is None)

    async def members(self, manifest: Manifest) -> Sequence[Member]:
        self._seats_shown = await self.inventory.seats()
        seats = sorted(self._seats_shown.values(), key=lambda s: (s.place.group is None, s.place))
        return await self._diagnosis.explain([(self._member(manifest, seat), seat) for seat in seats])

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
        )

    def _seat(self, member: Member) -> Seat:
        """The pod and claim that the reconciler judged, not any that have replaced them since."""
        return self._seats_shown[Place(member.shard, member.index)]

    async def restart(self, member: Member) -> None:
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
        if status.shards and self._cluster["spec"].get("mode", Mode.CLUSTER) != Mode.CLUSTER:
            await self._report.mark_claims(status.shards[0].primary)
        await self._report.label_pods(status)
        additions = Additions(
            selector=f"{names.CLUSTER_LABEL}={self.name}",
            default_image=self._image.name,
            operator=self._operator.location,
        )
        self.update(await self._report.store(self._cluster, status, additions))

    async def published(self) -> Status | None:
        return self.status or stored_status(self._cluster)

    async def record(self, event: Event) -> None:
        await self._report.record(self._cluster, event)
