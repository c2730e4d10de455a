"""What a URL offers for a restore: one backup, the newest under a prefix, or RDB files from anywhere."""

import hashlib
import re
from collections import Counter
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial

from slotkeeper_operator.backup import BackupError, catalog
from slotkeeper_operator.backup.catalog import Backup
from slotkeeper_operator.backup.encodings import FormatError
from slotkeeper_operator.backup.index import FILE_NAME, SHARD_FILE
from slotkeeper_operator.backup.rdb import Batch, Splitter
from slotkeeper_operator.backup.store import Store, StoreError
from slotkeeper_operator.slots import ALL_SLOTS, Slots
from slotkeeper_operator.spec import Mode

_SUFFIX = ".rdb"
# Small enough for the sockets to take a batch while the next is being made.
_BATCH_SIZE = 512 * 1024


@dataclass(frozen=True)
class File:
    url: str
    size: int
    read: Callable[[], AsyncIterator[bytes]]
    slots: Slots = ALL_SLOTS
    #: By database, if there is an index to say.
    key_counts: dict[int, int] | None = None

    async def batches(self) -> AsyncIterator[Batch]:
        """Only once they end is the file known to be sound."""
        splitter = Splitter()
        try:
            async for piece in self.read():
                for start in range(0, len(piece), _BATCH_SIZE):
                    for batch in splitter.feed(piece[start : start + _BATCH_SIZE]):
                        yield batch
            for batch in splitter.finish():
                yield batch
        except FormatError as error:
            # If the checksum fails too, that is the cause.
            async for _ in self.read():
                pass
            raise BackupError(f"{self.url} cannot be read: {error}") from None
        if Counter(self.key_counts) - splitter.key_counts:
            found, stated = splitter.key_counts.total(), Counter(self.key_counts).total()
            raise BackupError(f"{self.url} is damaged: it has {found} keys, and the index says {stated}")


@dataclass(frozen=True)
class Source:
    url: str
    files: list[File]
    #: Changes with the contents.
    fingerprint: str

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)

    def check_mode(self, mode: Mode) -> None:
        for file in self.files:
            for database in file.key_counts or ():
                check_database(file, database, mode)


def check_database(file: File, database: int, mode: Mode) -> None:
    if database and mode is Mode.CLUSTER:
        advice = "Make another cluster, with mode: sentinel or replication"
        raise BackupError(f"{file.url} has keys in database {database}, and a cluster has only 0. {advice}")


def source_of(backup: Backup) -> Source:
    backup.check_files()
    files = [
        File(
            backup.store.url_of(shard.file),
            shard.size,
            partial(backup.read, shard),
            Slots.parse(shard.slots.split(",")),
            shard.key_counts,
        )
        for shard in backup.index.shards
    ]
    if Slots.union(file.slots for file in files) != ALL_SLOTS:
        raise BackupError(f"{backup.store.url} is incomplete: its index has no file for some slots")
    return Source(backup.store.url, files, _digest(backup.index.model_dump_json()))


async def find(store: Store, origin: str) -> Source:
    """`origin` is the cluster that asks. Where several share a prefix, it gets its namesake's backups."""
    parent, _, name = store.url.rpartition("/")
    if name.endswith(_SUFFIX) and (size := (await store.at(f"{parent}/").children())[1].get(name)):
        return await _of_files(store.url, store.at(f"{parent}/"), {name: size})
    if backup := await _choose_backup(store, origin):
        return source_of(backup)
    folders, sizes = await store.children()
    if not (exports := {file: size for file, size in sizes.items() if file.endswith(_SUFFIX)}):
        raise BackupError(f"there is no backup and no RDB file under {store.url}")
    if all(re.fullmatch(SHARD_FILE, file) for file in exports):
        raise BackupError(f"{store.url} is incomplete: it has no {FILE_NAME}. Exports need other names")
    # Such as an append-only file, which is newer than the snapshot beside it, or an export that is packed.
    others = [*folders, *(file for file, size in sizes.items() if size and file not in exports)]
    if other := min((name for name in others if not name.startswith(".")), default=None):
        advice = "Put a fresh export of each shard in a folder with nothing else, or name one file"
        raise BackupError(f"{store.url} also has {other!r}, whose keys would be left out. {advice}")
    return await _of_files(store.url, store, exports)


async def _choose_backup(store: Store, origin: str) -> Backup | None:
    """One that cannot be read matters only if it may be the newest."""
    backups, faults = [], {}
    for place in await catalog.places(store):
        try:
            if backup := await catalog.open_backup(place):
                backups.append(backup)
        except StoreError:
            raise
        except BackupError as error:
            faults[place.url] = error
    chosen = _newest(store, backups, origin) if backups else None
    if faults and (chosen is None or max(faults) > chosen.store.url):
        raise faults[max(faults)]
    return chosen


def _newest(store: Store, backups: list[Backup], origin: str) -> Backup:
    newest = {backup.index.cluster: backup for backup in sorted(backups, key=lambda it: it.index.time)}
    if origin in newest or len(newest) == 1:
        return newest.get(origin) or next(iter(newest.values()))
    choices = ", or ".join(f"{backup.store.url} of {cluster}" for cluster, backup in list(newest.items())[:3])
    raise BackupError(f"{store.url} has backups of {len(newest)} clusters. Name one, such as {choices}")


async def _of_files(url: str, store: Store, sizes: dict[str, int]) -> Source:
    """A file ends with its checksum, which tells it from a later export of the same name and size."""
    names = sorted(sizes)
    files = [File(store.url_of(name), sizes[name], partial(store.read, name, sizes[name])) for name in names]
    ends = [piece for name in names async for piece in store.read(name, sizes[name], max(sizes[name] - 8, 0))]
    return Source(url, files, _digest(repr((names, sorted(sizes.items()), ends))))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
