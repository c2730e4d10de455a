"""What `backup`, `backups` and `up --restore` do, and print."""

import asyncio
from pathlib import Path

from slotkeeper_operator.backup import BackupError, catalog, sources
from slotkeeper_operator.backup.store import Store
from slotkeeper_operator.backup.worker import read_login
from slotkeeper_operator.cli.view import describe_backup, megabytes
from slotkeeper_operator.runtime.local import control, jobs
from slotkeeper_operator.runtime.local.backups import back_up, place_at
from slotkeeper_operator.runtime.local.control import ClusterError
from slotkeeper_operator.runtime.local.folder import Folder, Secrets
from slotkeeper_operator.spec import Manifest
from slotkeeper_operator.status import timestamp


def take(path: Path, url: str) -> None:
    print(describe_backup(back_up(Folder(path.resolve()), url)))


def show(url: str, *, verify: bool) -> None:
    asyncio.run(_show(Store(place_at(url).url, {}), verify=verify))


async def _show(store: Store, *, verify: bool) -> None:
    sound, faults = 0, []
    for place in await catalog.places(store):
        try:
            if (backup := await catalog.open_backup(place)) is None:
                continue
            for file in sources.source_of(backup).files if verify else ():
                async for _ in file.batches():
                    pass
            backup.check_files()
        except BackupError as error:
            faults.append(error)
            print(error, flush=True)
        else:
            sound, index = sound + 1, backup.index
            contents = f"{index.key_count:,} keys, {len(index.shards)} shards, {megabytes(index.size)}"
            verdict = ", verified" if verify else ""
            print(f"{timestamp(index.time)}  {place.url}  {index.cluster}: {contents}{verdict}", flush=True)
    if faults:
        raise BackupError(f"{len(faults)} of {sound + len(faults)} backups cannot be restored: {faults[0]}")
    if not sound:
        raise BackupError(f"there is no backup under {store.url}")


def with_restore(folder: Folder, manifest: Manifest, secrets: Secrets, url: str | None) -> Manifest:
    """Finds what faults it can before any node is started."""
    if folder.exists() and not folder.restore_stage.exists():
        raise ClusterError(f"a restore makes a new cluster, and {folder.path} has one. Choose another --dir")
    if url is not None:
        fields = place_at(url, manifest).model_dump(by_alias=True, exclude_unset=True)
        manifest = control.amended(manifest, {"restore": fields})
    place = manifest.spec.restore
    assert place
    login = {}
    if name := place.secret_name:
        login = read_login(str(folder.secret_folder(name))) | {**secrets.get(name, {})}
        if not login:
            raise ClusterError(f"spec.restore.secretName: no Secret {name}. Add it to the manifest's file")
    store = Store(place.url, {key: value.strip() for key, value in login.items()})
    asyncio.run(sources.find(store, jobs.origin(folder, manifest))).check_mode(manifest.spec.mode)
    return manifest
