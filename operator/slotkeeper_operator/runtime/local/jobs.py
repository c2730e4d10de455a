"""Backups and restores as local processes, one of each at a time."""

import os
import secrets
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from slotkeeper_operator import orders
from slotkeeper_operator.orders import Order
from slotkeeper_operator.runtime.jobs import Stage, Work
from slotkeeper_operator.runtime.local.folder import Folder, JobFolder, read_file, write_file
from slotkeeper_operator.runtime.local.processes import stop_all
from slotkeeper_operator.spec import Manifest, Place
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import BackupOutcome, timestamp

_GRACE_SECONDS = 10.0


def launch(
    folder: Folder, name: str, manifest: Manifest, settings: Settings, place: Place, *, restores: bool
) -> subprocess.Popen[bytes] | None:
    """None if one of its kind is running."""
    job, backup = folder.restore if restores else folder.backup, manifest.spec.backup
    job.path.mkdir(mode=0o700, parents=True, exist_ok=True)
    if job.process.held:
        return None
    fields = {
        "name": name,
        "restores": restores,
        "url": place.url,
        "keep": backup.keep if backup and backup.url == place.url else None,
        "origin": origin(folder, manifest),
        "owner": _owner(folder),
        "folder": str(folder.path),
        "keys": str(folder.keys),
        "tls": str(folder.tls) if manifest.spec.tls else None,
        "login": place.secret_name and str(folder.secret_folder(place.secret_name)),
        "success_file": str(job.success),
        "failure_file": str(job.failure),
    }
    order = Order.model_validate(orders.facts(manifest.name, settings) | fields)
    variables = os.environ | {orders.ORDER_VARIABLE: order.model_dump_json()}
    job.log.write_bytes(b"")
    if process := job.process.spawn([sys.executable, "-m", orders.WORKER], job.log, variables=variables):
        message = f"its process was killed, or failed. See {job.log}"
        write_file(job.started, BackupOutcome(name=name, time=timestamp(), message=message).model_dump_json())
    return process


def origin(folder: Folder, manifest: Manifest) -> str:
    return f"{manifest.name} in {folder.path}"


def _owner(folder: Folder) -> str:
    """With the path, because a copy of the folder is another cluster."""
    if (token := read_file(folder.backup.path / "owner")) is None:
        write_file(folder.backup.path / "owner", token := secrets.token_hex(16))
    return f"{token} {folder.path}"


def work_in(job: JobFolder) -> Work:
    """`started` holds the outcome that counts if the process ends without a word."""
    started, running = _read(job.started), job.process.held
    outcomes = [outcome for path in (job.success, job.failure) if (outcome := _read(path))]
    if started and not running and all(outcome.name != started.name for outcome in outcomes):
        outcomes.append(started)
    return Work(unfinished=running, running=running, outcomes=tuple(outcomes))


def _read(path: Path) -> BackupOutcome | None:
    with suppress(ValidationError):
        return BackupOutcome.model_validate_json(read_file(path) or "")
    return None


class LocalJobs:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._children: list[subprocess.Popen[bytes]] = []
        self._request = folder.backup.path / "request"

    async def restore_stage(self, manifest: Manifest) -> Stage | None:
        text = read_file(self._folder.restore_stage)
        return None if text is None else Stage.OPENING if text == Stage.OPENING else Stage.LOADING

    async def set_restore_stage(self, stage: Stage | None) -> None:
        self._folder.set_restore_stage(stage)

    async def restore(self) -> Work:
        """One that was killed has no outcome, and so is started again at once."""
        job = self._folder.restore
        crashed = any(child.poll() == 1 for child in self._children)
        work = work_in(job)
        return (
            work
            if crashed or job.success.exists() or job.failure.exists()
            else Work(work.running, work.running)
        )

    async def start_restore(self, manifest: Manifest, settings: Settings) -> None:
        assert manifest.spec.restore
        self._adopt(launch(self._folder, "restore", manifest, settings, manifest.spec.restore, restores=True))

    async def forget_restore(self) -> None:
        job = self._folder.restore
        stop_all([job.process], _GRACE_SECONDS, signal.SIGKILL)
        for path in (job.started, job.success, job.failure):
            path.unlink(missing_ok=True)
        self._adopt(None)

    async def backups(self) -> Work:
        return work_in(self._folder.backup)

    async def request_backup(self, name: str) -> None:
        if (last := _read(self._folder.backup.started)) is None or last.name != name:
            write_file(self._request, name)

    async def advance_backups(self, manifest: Manifest, settings: Settings) -> None:
        if (name := read_file(self._request)) is None:
            return
        if backup := manifest.spec.backup:
            if (process := launch(self._folder, name, manifest, settings, backup, restores=False)) is None:
                return
            self._adopt(process)
        self._request.unlink()

    def _adopt(self, process: subprocess.Popen[bytes] | None) -> None:
        self._children = [child for child in (*self._children, process) if child and child.poll() is None]
