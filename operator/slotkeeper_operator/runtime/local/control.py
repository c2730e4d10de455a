"""Starting, changing, watching and stopping a local cluster from outside its reconciler."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

from slotkeeper_operator.runtime.jobs import Stage
from slotkeeper_operator.runtime.local.folder import Folder, Secrets
from slotkeeper_operator.runtime.local.ports import busy_port
from slotkeeper_operator.runtime.local.processes import stop_all
from slotkeeper_operator.runtime.local.runtime import TLS_KEYS, seats
from slotkeeper_operator.runtime.local.supervisor import GRACE_SECONDS, find_server, stop_nodes
from slotkeeper_operator.spec import Engine, Manifest, Mode, check_change, parse_manifest
from slotkeeper_operator.spec.access import refuse_exposure, refuse_users
from slotkeeper_operator.spec.credentials import PASSWORD, passwords_in
from slotkeeper_operator.status import Status

DEFAULT_PORT = 7000
#: Ends a reconciler and nothing else. In the foreground, SIGINT and SIGTERM stop the nodes too.
LEAVE_NODES = signal.SIGUSR1
#: How long a wait goes on while the status stays the same.
STALL_SECONDS = 120.0
_POLL_INTERVAL = 0.02
# These outlast a pass only if a person has to act. A revert shows them for a moment before it heals them.
_LASTING = ("MemberStuck", "DataLost", "ForeignNode", "StepFailing", "NoFreePort", "OptionRefused")
_LASTING_SECONDS = 4.0
_LEAST_NODE_BYTES = {Engine.SLOTKEEPER: 25 * 1024**2, Engine.REDIS: 3 * 1024**2}


class ClusterError(Exception):
    """Something that the user has to mend. The message is one line."""


def current_manifest(folder: Folder) -> Manifest:
    if not folder.exists():
        raise ClusterError(f"there is no cluster in {folder.path}. Start one with `slotkeeper up`")
    return folder.manifest()


def amended(manifest: Manifest, fields: Mapping[str, object]) -> Manifest:
    """With these fields of the spec replaced, and checked again."""
    document = manifest.document()
    return parse_manifest(document | {"spec": {**document["spec"], **fields}})


def submit(
    folder: Folder, manifest: Manifest, secrets: Secrets | None = None, port: int | None = None
) -> int:
    """Checks what can be checked beforehand, and makes this the manifest. Returns its generation."""
    secrets = secrets or {}
    if folder.exists():
        _check_change(folder, manifest, port)
        generation, port = folder.manifest().generation + 1, folder.first_port()
    else:
        if entries := folder.foreign_entries():
            raise ClusterError(f"{folder.path / entries[0]} is in the way. Choose another --dir")
        generation, port = 1, port or DEFAULT_PORT
    _check_requirements(folder, manifest, secrets)
    _check_access(folder, manifest, secrets)
    _check_memory(manifest)
    _check_ports(folder, manifest, port)
    folder.prepare()
    for name, values in secrets.items():
        folder.save_secret(name, values)
    if manifest.spec.restore and not folder.exists():
        folder.set_restore_stage(Stage.LOADING)
    folder.save(replace(manifest, generation=generation), port)
    return generation


def _check_change(folder: Folder, manifest: Manifest, port: int | None) -> None:
    check_change(old := folder.manifest(), manifest)
    if port not in (None, folder.first_port()):
        raise ClusterError(f"the cluster in {folder.path} counts its ports from {folder.first_port()}")
    # A running node writes the file that it will start from. A stopped one would start from a stale file.
    stopped = [member.name for member, _ in folder.members() if not member.process.held]
    if stopped and not folder.reconciler.held and _logs_writes(old) != _logs_writes(manifest):
        advice = "Start the cluster as it is with `slotkeeper up`, and then apply the change"
        raise ClusterError(f"changing appendonly while {stopped[0]} is stopped could lose keys. {advice}")


def _logs_writes(manifest: Manifest) -> bool:
    return manifest.spec.config.get("appendonly", "yes").lower() != "no"


def _check_memory(manifest: Manifest) -> None:
    """A slip of the finger in `--shards` should not bring the machine down."""
    count = len(list(seats(manifest)))
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if count * _LEAST_NODE_BYTES[manifest.spec.engine] > memory:
        raise ClusterError(f"{count} nodes do not fit in this machine's {memory / 1024**3:.1f} GiB of memory")


def _check_ports(folder: Folder, manifest: Manifest, first_port: int) -> None:
    if not folder.exists():
        ports = [first_port + offset for offset, _ in enumerate(seats(manifest))]
    elif folder.reconciler.held:
        return
    else:
        ports = [launch.port for member, launch in folder.members() if not member.process.held]
    for number in ports:
        if busy := busy_port(number, with_bus=manifest.spec.mode is Mode.CLUSTER):
            advice = "Free it" if folder.exists() else "Free it, or choose others with --port"
            raise ClusterError(f"port {busy} is in use or cannot be bound. {advice}")


def _check_requirements(folder: Folder, manifest: Manifest, secrets: Secrets) -> None:
    try:
        find_server(manifest.spec.engine)
    except FileNotFoundError as error:
        raise ClusterError(str(error)) from None
    auth, tls = manifest.spec.auth, manifest.spec.tls
    needed = [("auth", auth.secret_name, "password")] if auth else []
    needed += [("tls", tls.secret_name, key) for key in TLS_KEYS] if tls else []
    for field, name, key in needed:
        if not (secrets.get(name, {}).get(key) or folder.secret(name, key)):
            advice = "Add the Secret to the manifest's file"
            raise ClusterError(f"spec.{field}.secretName: no Secret {name} with the key {key}. {advice}")
    for field, place in (("backup", manifest.spec.backup), ("restore", manifest.spec.restore)):
        login = place and place.secret_name
        if login and not (secrets.get(login) or folder.secret_folder(login).exists()):
            raise ClusterError(f"spec.{field}.secretName: no Secret {login}. Add it to the manifest's file")


def _check_access(folder: Folder, manifest: Manifest, secrets: Secrets) -> None:
    with_password = [
        user
        for user, name in manifest.spec.login_secrets.items()
        if (passwords_in(secrets[name]) if PASSWORD in secrets.get(name, {}) else folder.passwords(name))
    ]
    spec = manifest.spec
    if refusal := refuse_users(spec, with_password) or refuse_exposure(spec, has_password=bool(spec.auth)):
        raise ClusterError(refusal)


def start_reconciler(folder: Folder, *, tied: bool = False) -> subprocess.Popen[bytes] | None:
    """None if one is running. A `tied` one purges the cluster when this process ends."""
    if folder.reconciler.held:
        return None
    command = [sys.executable, "-m", "slotkeeper_operator.runtime.local.daemon", str(folder.path)]
    if tied:
        return folder.reconciler.spawn([*command, "--tied"], folder.log, stdin=subprocess.PIPE)
    return folder.reconciler.spawn(command, folder.log)


def stop_reconciler(folder: Folder) -> None:
    stop_all([folder.reconciler], GRACE_SECONDS, LEAVE_NODES)


def stop(folder: Folder, *, purge: bool = False) -> None:
    stop_reconciler(folder)
    stop_nodes(folder, gracefully=not purge)
    if purge:
        folder.purge()


def wait_until_ready(
    folder: Folder, generation: int, on_change: Callable[[Status], None] | None = None
) -> Status:
    """Returns once this generation is carried out, or is found paused."""
    last, since = None, time.monotonic()
    while True:
        status = folder.status()
        if status and status.observed_generation >= generation:
            if status != last and on_change:
                on_change(status)
            if last is None or _gist(status) != _gist(last):
                since = time.monotonic()
            last = status
            if _is_over(status, time.monotonic() - since):
                return status
        if not folder.reconciler.held:
            raise ClusterError(f"the reconciler has stopped. See {folder.log}")
        if time.monotonic() - since > STALL_SECONDS:
            state = (
                "; ".join(c.message for c in last.conditions if c.holds and c.type != "FaultTolerant")
                if last
                else "the reconciler does not answer"
            )
            raise ClusterError(f"nothing has changed for {STALL_SECONDS:g} s: {state}")
        time.sleep(_POLL_INTERVAL)


def _gist(status: Status) -> object:
    degraded = status.condition("Degraded")
    return (degraded.reason if degraded.holds else status.condition("Ready").message), status.progress


def _is_over(status: Status, unchanged_for: float) -> bool:
    progressing, degraded = status.condition("Progressing"), status.condition("Degraded")
    asks = degraded.reason in ("PrimaryUnavailable", "VolumeKept") and "acceptDataLoss" in degraded.message
    lasting = asks or degraded.reason in _LASTING
    if progressing.reason == "Blocked" or (lasting and unchanged_for > _LASTING_SECONDS):
        raise ClusterError(degraded.message)
    return status.condition("Ready").holds or progressing.reason == "Paused"
