"""The backups under a URL: naming, listing, checking and removing them."""

import hashlib
import re
import secrets
from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from slotkeeper_operator.backup import BackupError
from slotkeeper_operator.backup.index import FILE_NAME, Index, ShardFile
from slotkeeper_operator.backup.store import Store, StoreError

_NAME = re.compile(r"(?P<time>\d{8}T\d{6})\.\d{3}Z-[-a-z0-9]+-(?P<owner>[0-9a-f]{12})-[0-9a-f]{4}")
_TIME_FORMAT = "%Y%m%dT%H%M%S"
_LARGEST_INDEX = 4 * 1024 * 1024
# Far longer than any backup may take, so that no other cluster's is removed while it is being written.
_ABANDONED_AFTER = timedelta(days=2)


@dataclass(frozen=True)
class Backup:
    store: Store
    index: Index
    #: Of the files that are really there.
    sizes: dict[str, int]

    def check_files(self) -> None:
        for shard in self.index.shards:
            if (size := self.sizes.get(shard.file)) is None:
                raise BackupError(f"{self.store.url} is incomplete: {shard.file} is missing")
            if size != shard.size:
                raise BackupError(
                    f"{self.store.url} is damaged: {shard.file} has {size} of {shard.size} bytes"
                )

    async def read(self, shard: ShardFile) -> AsyncIterator[bytes]:
        """It fails after the last piece if they are not what was written."""
        digest = hashlib.sha256()
        async for piece in self.store.read(shard.file, shard.size):
            digest.update(piece)
            yield piece
        if digest.hexdigest() != shard.sha256:
            raise BackupError(f"{self.store.url} is damaged: the checksum of {shard.file} is wrong")


def new_name(cluster: str, owner: str) -> str:
    """Names sort by time. No two runs share one, so none can overwrite another."""
    now = datetime.now(UTC)
    return (
        f"{now:{_TIME_FORMAT}}.{now.microsecond // 1000:03}Z-{cluster}-{_tag(owner)}-{secrets.token_hex(2)}"
    )


def _tag(owner: str) -> str:
    return hashlib.sha256(owner.encode()).hexdigest()[:12]


async def open_backup(store: Store) -> Backup | None:
    """None if there is no index directly under its URL."""
    _, sizes = await store.children()
    if (size := sizes.get(FILE_NAME)) is None:
        return None
    content = b"".join([piece async for piece in store.read(FILE_NAME, min(size, _LARGEST_INDEX))])
    return Backup(store, Index.parse(content, store.url), sizes)


async def places(store: Store) -> list[Store]:
    """Where backups may be, oldest first: the URL itself, or the folders under it."""
    folders, files = await store.children()
    return [store] if FILE_NAME in files else [store.at(store.url_of(name)) for name in sorted(folders)]


async def tidy(store: Store, owner: str, keep: int | None, newest: str) -> None:
    """Clears what failed runs have left, and all but the owner's last `keep` backups. `newest` stays."""
    folders, _ = await store.children()
    older = []
    for name in sorted(folders, reverse=True):
        if name == newest or not (parts := _NAME.fullmatch(name)):
            continue
        own = parts["owner"] == _tag(owner)
        abandoned = parts["time"] < f"{datetime.now(UTC) - _ABANDONED_AFTER:{_TIME_FORMAT}}"
        if not (own or abandoned):
            continue
        if FILE_NAME not in (await store.children(name))[1]:
            await store.delete_folder(name)
        elif own and keep and await _is_whole(store.at(store.url_of(name))):
            older.append(name)
    for name in older[keep - 1 :] if keep else ():
        await remove(store, name)


async def _is_whole(place: Store) -> bool:
    """One that is not takes no sound one's place, and is left for a person to look at."""
    try:
        if backup := await open_backup(place):
            backup.check_files()
    except StoreError:
        raise
    except BackupError:
        return False
    return backup is not None


async def remove(store: Store, name: str) -> None:
    """The index goes first, so that what is left at any point is no backup."""
    await store.delete(f"{name}/{FILE_NAME}")
    await store.delete_folder(name)
