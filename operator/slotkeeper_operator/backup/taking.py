"""A backup, from the first look at the cluster to the removal of old ones."""

import hashlib
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, suppress

from slotkeeper_operator.backup import BackupError, catalog
from slotkeeper_operator.backup.catalog import Backup
from slotkeeper_operator.backup.index import FILE_NAME, VERSION, Index, ShardFile
from slotkeeper_operator.backup.moment import Part, PauseTooShortError, all_of, capture
from slotkeeper_operator.backup.retries import persist
from slotkeeper_operator.backup.store import Store
from slotkeeper_operator.backup.survey import Cluster, Shard
from slotkeeper_operator.spec import Engine
from slotkeeper_operator.wire import NodeError

log = logging.getLogger(__name__)

# Stock Redis has to fork, which takes about 10 ms for each GB.
_PAUSES = {Engine.SLOTKEEPER: 0.09, Engine.REDIS: 0.5}
_TRIES_BEFORE_DOUBLING = 3
_MOST_DOUBLINGS = 4
# S3 takes 10,000 parts of at least this size.
_SMALLEST_PART = 5 * 1024 * 1024
_PARTS_AIMED_AT = 4000


class Taking:
    def __init__(self, cluster: Cluster, store: Store, *, name: str, origin: str, owner: str) -> None:
        """`origin` tells people which cluster it is. `owner` is unique to it, even among namesakes."""
        self._cluster = cluster
        self._store = store
        self._name = name
        self._origin = origin
        self._owner = owner
        self._missed_pauses = 0

    async def run(self, keep: int | None = None) -> tuple[Backup, str]:
        """Returns the backup, and why older ones could not be removed, if so."""
        # A wrong URL or key should not cost the cluster a pause and a snapshot.
        if FILE_NAME in (await self._store.children())[1]:
            raise BackupError(f"{self._store.url} is a backup itself. Name the place that holds it")
        backup = await persist(self._attempt)
        try:
            await catalog.tidy(self._store, self._owner, keep, newest=backup.store.url.rpartition("/")[2])
        except BackupError as error:
            return backup, f"older backups could not be removed: {error}"
        return backup, ""

    async def _attempt(self) -> Backup:
        shards = await self._cluster.shards()
        folder = catalog.new_name(self._name, self._owner)
        with ExitStack() as cleanup:
            try:
                moment = await capture(self._cluster, shards, self._pause(shards), cleanup)
            except PauseTooShortError:
                self._missed_pauses += 1
                raise
            try:
                files = await all_of(self._upload(folder, *each) for each in enumerate(moment.parts))
            except (BackupError, NodeError):
                cleanup.close()
                with suppress(BackupError):
                    await self._store.delete_folder(folder)
                raise
        index = Index(
            version=VERSION,
            cluster=self._origin,
            time=moment.time,
            mode=self._cluster.mode,
            paused_ms=round(moment.paused_seconds * 1000),
            shards=files,
        )
        _, sizes = await self._store.children(folder)
        backup = Backup(self._store.at(self._store.url_of(folder)), index, sizes)
        backup.check_files()
        await self._store.write(f"{folder}/{FILE_NAME}", index.model_dump_json(indent=2).encode() + b"\n")
        return backup

    def _pause(self, shards: Sequence[Shard]) -> float:
        """A longer pause is better than no backup."""
        usual = max(_PAUSES[it.node.engine] for shard in shards for it in (shard.primary, *shard.replicas))
        return usual * (1 << min(self._missed_pauses // _TRIES_BEFORE_DOUBLING, _MOST_DOUBLINGS))

    async def _upload(self, folder: str, number: int, part: Part) -> ShardFile:
        name, digest, size = f"shard-{number}.rdb", hashlib.sha256(), 0
        failures: list[NodeError] = []

        async def pieces() -> AsyncIterator[bytes]:
            nonlocal size
            try:
                async for piece in part.snapshot.pieces():
                    digest.update(piece)
                    size += len(piece)
                    yield piece
            except NodeError as error:
                failures.append(error)
                raise

        part_size = max(_SMALLEST_PART, part.snapshot.source.node.used_memory // _PARTS_AIMED_AT)
        log.info("%s comes from %s", name, part.snapshot.source.address)
        try:
            await self._store.upload(f"{folder}/{name}", pieces(), part_size)
        except BackupError:
            # obstore may pass a node's failure on as its own.
            if failures:
                raise failures[0] from None
            raise
        return ShardFile(
            file=name, slots=str(part.slots), key_counts=part.key_counts, size=size, sha256=digest.hexdigest()
        )
