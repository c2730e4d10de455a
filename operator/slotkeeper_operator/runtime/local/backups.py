"""Backing a local cluster up now, for the command line and for tests."""

import asyncio
import secrets
from concurrent.futures import ThreadPoolExecutor
from os import PathLike, fspath
from pathlib import Path

from pydantic import ValidationError

from slotkeeper_operator.runtime import RuntimeProblem
from slotkeeper_operator.runtime.local import jobs
from slotkeeper_operator.runtime.local.control import ClusterError, current_manifest
from slotkeeper_operator.runtime.local.folder import Folder
from slotkeeper_operator.runtime.local.runtime import LocalRuntime
from slotkeeper_operator.spec import Manifest, Place
from slotkeeper_operator.spec.backups import URL_RULE
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import BackupOutcome


def place_at(url: str | PathLike[str], manifest: Manifest | None = None) -> Place:
    """A path stands for its file:// URL. One at or under a URL of the manifest's has that one's Secret."""
    text = fspath(url) if "://" in fspath(url) else f"file://{Path(url).resolve()}"
    known = filter(None, (manifest.spec.backup, manifest.spec.restore) if manifest else ())
    secret = next((it.secret_name for it in known if f"{text}/".startswith(f"{it.url.rstrip('/')}/")), None)
    try:
        return Place.model_validate({"url": text} | ({"secretName": secret} if secret else {}))
    except ValidationError:
        raise ClusterError(f"the URL {URL_RULE}") from None


def back_up(folder: Folder, url: str | PathLike[str]) -> BackupOutcome:
    """It needs no reconciler. One that runs starts no planned work meanwhile."""
    manifest = current_manifest(folder)
    place, name = place_at(url, manifest), f"{manifest.name}-{secrets.token_hex(4)}"
    if folder.restore_stage.exists():
        raise ClusterError("the cluster's restore has not finished")
    if not any(member.process.held for member, _ in folder.members()):
        raise ClusterError(f"the cluster in {folder.path} is stopped. Start it with `slotkeeper up`")
    try:
        # In a thread of its own, because the caller's may be running an event loop.
        with ThreadPoolExecutor(1) as thread:
            credentials = thread.submit(asyncio.run, LocalRuntime(folder).credentials(manifest)).result()
    except RuntimeProblem as error:
        raise ClusterError(str(error)) from None
    settings = Settings(manifest.spec, credentials)
    if (process := jobs.launch(folder, name, manifest, settings, place, restores=False)) is None:
        raise ClusterError("another backup of this cluster is running")
    try:
        process.wait()
    finally:
        process.kill()
        process.wait()
    outcome = next((it for it in jobs.work_in(folder.backup).outcomes if it.name == name), None)
    if outcome is None or not outcome.succeeded:
        raise ClusterError(f"the backup failed: {outcome.message if outcome else f'see {folder.backup.log}'}")
    return outcome
