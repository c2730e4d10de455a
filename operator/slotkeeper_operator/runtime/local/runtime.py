"""The Runtime whose members are folders, each with a process."""

import logging
import signal
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from slotkeeper_operator.members import Address, Member, Phase, Problem
from slotkeeper_operator.runtime import Event, RuntimeProblem
from slotkeeper_operator.runtime.local.folder import Folder, Launch, Mark, MemberFolder, read_file, write_file
from slotkeeper_operator.runtime.local.ports import HIGHEST_PORT, HOST, busy_port
from slotkeeper_operator.spec import Engine, Manifest, Mode, SecretReference
from slotkeeper_operator.spec.certificates import earlier_than, from_record, to_record
from slotkeeper_operator.spec.credentials import Certificate, Credentials
from slotkeeper_operator.spec.settings import Placement, Settings, TlsFiles, nameplate
from slotkeeper_operator.status import Status

log = logging.getLogger(__name__)

TLS_KEYS = ("ca.crt", "tls.crt", "tls.key")


def seats(manifest: Manifest) -> Iterator[tuple[str, int | None, int]]:
    """The name, shard and index of each member that a manifest asks for. Ports follow this order."""
    spec = manifest.spec
    for index in range(spec.members_per_shard):
        for shard in range(spec.shards):
            yield f"{manifest.name}-{shard}-{index}", shard, index
    for index in range(spec.sentinel_count):
        yield f"{manifest.name}-sentinel-{index}", None, index


class LocalRuntime:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._applied: tuple[Settings, list[str]] | None = None
        self._certificate: Certificate | None = None

    async def manifest(self) -> Manifest:
        manifest = self._folder.manifest()
        # Local nodes listen on loopback alone, where there is no outside.
        return replace(manifest, spec=manifest.spec.model_copy(update={"external": None}))

    async def credentials(self, manifest: Manifest) -> Credentials:
        if not (keys := (read_file(self._folder.keys) or "").split()):
            raise RuntimeProblem("SecretMissing", f"{self._folder.keys} holds no key")
        auth, tls = manifest.spec.auth, manifest.spec.tls
        password = self._secret(auth, "password").removesuffix("\n") if auth else None
        sources = manifest.spec.login_secrets
        logins = {user: found for user, name in sources.items() if (found := self._folder.passwords(name))}
        if not tls:
            return Credentials(tuple(keys), password, logins=logins)
        self._certificate = wanted = Certificate(*(self._secret(tls, key) for key in TLS_KEYS))
        return Credentials(tuple(keys), password, wanted, earlier_than(wanted, self._in_service()), logins)

    def _in_service(self) -> Sequence[Certificate]:
        if recorded := from_record(read_file(self._folder.certificates) or ""):
            return recorded
        # A folder from before the record has only the files that its nodes loaded.
        pems = [read_file(self._folder.tls / key) or "" for key in TLS_KEYS]
        return [Certificate(*pems)] if all(pems) else []

    def _secret(self, reference: SecretReference, key: str) -> str:
        if value := self._folder.secret(reference.secret_name, key):
            return value
        raise RuntimeProblem("SecretMissing", f"the Secret {reference.secret_name} has no key {key}")

    async def apply(self, manifest: Manifest, settings: Settings) -> Sequence[Problem]:
        existing = {member.name: launch for member, launch in self._folder.members()}
        if self._applied == (settings, list(existing)):
            return []
        if certificate := settings.credentials.certificate:
            write_file(self._folder.certificates, to_record(settings.credentials.certificates))
            pems = (certificate.authority, certificate.chain, certificate.key)
            for key, pem in zip(TLS_KEYS, pems, strict=True):
                write_file(self._folder.tls / key, pem)
        for name, old in existing.items():
            member = self._folder.member(name)
            new = self._launch(member, settings, old.shard, old.index, old.port)
            member.set_launch(new, "next")
            # Otherwise a member that merely crashes would get an update that the roll has not reached.
            if new.revision == old.revision:
                member.set_launch(new)
        taken = {launch.port for launch in existing.values()}
        ports = (n for n in range(self._folder.first_port(), HIGHEST_PORT + 1) if n not in taken)
        for name, shard, index in seats(manifest):
            if name not in existing:
                if (port := next((n for n in ports if busy_port(n) is None), None)) is None:
                    return [Problem("NoFreePort", f"no port is left for {name}")]
                member = self._folder.member(name)
                member.set_launch(self._launch(member, settings, shard, index, port))
        self._applied = (settings, [member.name for member, _ in self._folder.members()])
        return []

    def _launch(
        self, member: MemberFolder, settings: Settings, shard: int | None, index: int, port: int
    ) -> Launch:
        tls = TlsFiles(*(str(self._folder.tls / key) for key in TLS_KEYS)) if settings.spec.tls else None
        sentinel = shard is None
        # Relative, so that the nodes of a copied folder never write to the original.
        placement = Placement(port, member.data.name, (HOST,), tls)
        configs = (
            settings.render(placement, sentinel=sentinel, blank=blank) + nameplate(member.name)
            for blank in (False, True)
        )
        revision = settings.revision(sentinel=sentinel)
        return Launch(shard, index, port, settings.spec.engine, revision, *configs)

    async def members(self, manifest: Manifest) -> Sequence[Member]:
        return [_describe(member, launch) for member, launch in self._folder.members()]

    async def restart(self, member: Member) -> None:
        folder = self._folder.member(member.name)
        folder.set_note(Mark.RESTARTING, str(time.time()))
        folder.process.send(signal.SIGTERM)

    async def replace(self, member: Member) -> None:
        """A folder is tied to no machine, so no member is ever stranded. Made anew, it starts empty."""
        await self.remove(member)

    async def remove(self, member: Member) -> None:
        folder = self._folder.member(member.name)
        if folder.path.exists():
            folder.set_note(Mark.REMOVING, "")
            folder.process.send(signal.SIGKILL)

    async def publish(self, status: Status) -> None:
        primary = status.shards[0].primary if status.shards else None
        if primary and self._applied and self._applied[0].spec.mode is not Mode.CLUSTER:
            for member, _ in self._folder.members():
                if member.name == primary:
                    write_file(member.last_primary, "")
                else:
                    member.last_primary.unlink(missing_ok=True)
        if self._certificate and status.condition("Ready").holds:
            write_file(self._folder.certificates, to_record([self._certificate]))
        self._folder.save_status(status.without_figures())
        for name in {member.name for member in status.members} - {row.primary or "" for row in status.shards}:
            self._folder.member(name).set_note(Mark.STEP_DOWN, None)

    async def published(self) -> Status | None:
        return self._folder.status()

    async def record(self, event: Event) -> None:
        log.log(logging.WARNING if event.warning else logging.INFO, "%s: %s", event.reason, event.message)


def _describe(member: MemberFolder, launch: Launch) -> Member:
    marks = member.marks()
    problem = "it is held down" if Mark.HELD in marks else ""
    if Mark.PROBLEM in marks:
        problem = problem or member.note(Mark.PROBLEM) or ""
    restarting = Mark.RESTARTING in marks
    if Mark.REMOVING in marks:
        phase = Phase.REMOVING
    elif member.process.held:
        phase = Phase.STOPPING if restarting else Phase.RUNNING
    else:
        phase = Phase.STUCK if problem and not restarting else Phase.STARTING
    return Member(
        member.name,
        launch.shard,
        launch.index,
        phase,
        Address(HOST, launch.port),
        up_to_date=(member.launch("next") or launch).revision == launch.revision,
        engine=Engine(launch.engine),
        problem=problem,
        blank=phase is Phase.STUCK and not member.data.exists(),
        led_last=member.last_primary.exists(),
        stepping_down=Mark.STEP_DOWN in marks,
    )
