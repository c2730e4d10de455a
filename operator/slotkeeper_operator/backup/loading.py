"""A restore: every key goes to the primary that owns its slot, and then each is counted."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

from slotkeeper_operator import checkpoint, clock
from slotkeeper_operator.act.context import wait_until
from slotkeeper_operator.backup import BackupError
from slotkeeper_operator.backup.moment import all_of
from slotkeeper_operator.backup.rdb import Batch, shown
from slotkeeper_operator.backup.retries import persist
from slotkeeper_operator.backup.sources import File, Source, check_database
from slotkeeper_operator.backup.store import StoreError
from slotkeeper_operator.backup.survey import Cluster, Shard, UnsettledError
from slotkeeper_operator.backup.tally import Tally
from slotkeeper_operator.checkpoint import Checkpoint
from slotkeeper_operator.observe.replies import parse_info, parse_pairs
from slotkeeper_operator.slots import SLOT_COUNT
from slotkeeper_operator.spec import Mode
from slotkeeper_operator.wire import Command, Connection, RefusedError

log = logging.getLogger(__name__)

_CHECKPOINT_INTERVAL = 0.5
_LONGEST_WAIT = 300.0
_PASSING = (
    "MOVED",
    "ASK",
    "CLUSTERDOWN",
    "TRYAGAIN",
    "READONLY",
    "LOADING",
    "NOREPLICAS",
    "UNBLOCKED",
    "BUSY",
)
_MEGABYTE = 1024 * 1024


@dataclass
class _Target:
    shard: Shard
    #: Its own, because a pooled one would hide a restart that lost keys.
    connection: Connection
    checkpoint: Checkpoint
    tally: Tally = field(default_factory=Tally)

    @property
    def evictions(self) -> str:
        return self.shard.primary.info["evicted_keys"]


class Loading:
    def __init__(self, cluster: Cluster, source: Source, appendfsync: str) -> None:
        """`appendfsync` is the manifest's."""
        self._cluster = cluster
        self._wire = cluster.wire
        self._source = source
        self._appendfsync = appendfsync
        self._miscounted = False

    async def run(self) -> int:
        """Returns how many keys the cluster holds. It may be killed anywhere, and run again."""
        self._source.check_mode(self._cluster.mode)
        return await persist(self._attempt)

    async def _attempt(self) -> int:
        with ExitStack() as cleanup:
            targets = []
            for shard in await self._cluster.shards():
                cleanup.callback((connection := await self._wire.open(shard.primary.address)).close)
                await connection.pipeline([("CLIENT", "SETNAME", checkpoint.CLIENT_NAME)])
                targets.append(_Target(shard, connection, await self._starting_point(shard)))
            await all_of(self._begin(target) for target in targets)
            try:
                await self._load(targets)
                count = await self._count(targets)
            except BackupError as error:
                # What was loaded may be wrong, so no later try must build on it.
                if not isinstance(error, StoreError):
                    await all_of(self._wipe(target) for target in targets)
                raise
            await all_of(self._make_durable(target) for target in targets)
            finished = {"loaded": self._source.size, "key_count": count}
            await all_of(
                self._send(it, [it.checkpoint.model_copy(update=finished).command()]) for it in targets
            )
            return count

    async def _starting_point(self, shard: Shard) -> Checkpoint:
        found = await checkpoint.read(self._wire, shard.primary.address)
        if found is None and shard.primary.node.keys:
            raise BackupError(
                f"{shard.primary.address} has keys that no restore put there, so it is left alone"
            )
        fingerprint = f"{self._source.fingerprint} {shard.slots}"
        loaded = found.loaded if found and found.fingerprint == fingerprint and shard.primary.node.keys else 0
        return Checkpoint(
            url=self._source.url, fingerprint=fingerprint, loaded=loaded, total=self._source.size
        )

    async def _begin(self, target: _Target) -> None:
        if loaded := target.checkpoint.loaded:
            log.info("%s goes on from byte %d", target.shard.primary.address, loaded)
        else:
            await self._wipe(target)
        await self._send(target, [target.checkpoint.command()])

    async def _wipe(self, target: _Target) -> None:
        """No transaction, which a full node refuses. A checkpoint with no keys counts for nothing."""
        await self._send(target, [("FLUSHALL", "SYNC"), ("FUNCTION", "FLUSH", "SYNC")])

    async def _load(self, targets: Sequence[_Target]) -> None:
        owners = {slot: number for number, target in enumerate(targets) for slot in target.shard.slots}
        sending: list[asyncio.Task[list[object]]] = []
        before, sent, noted_at = 0, 0, clock.monotonic()
        try:
            for file in self._source.files:
                routes = [owners[slot] if slot in file.slots else None for slot in range(SLOT_COUNT)]
                async for batch in file.batches():
                    if batch.key_count:
                        check_database(file, batch.database, self._cluster.mode)
                    work = self._route(batch, routes, targets)
                    await asyncio.gather(*sending)
                    # Only now is it known that no command of the batch before was refused.
                    if clock.monotonic() - noted_at > _CHECKPOINT_INTERVAL:
                        await all_of(self._note(target, sent) for target in targets)
                        noted_at = clock.monotonic()
                    sent = before + batch.end
                    due = [(it, commands) for it, commands in zip(targets, work, strict=True) if commands]
                    sends = [
                        self._send(it, commands, file) for it, commands in due if it.checkpoint.loaded < sent
                    ]
                    sending = list(map(asyncio.create_task, sends))
                    # Lets them start, so that the nodes work while the next batch is made.
                    await asyncio.sleep(0)
                before += file.size
            await asyncio.gather(*sending)
            await all_of(self._note(target, sent) for target in targets)
        finally:
            # Not cancelled, which would leave replies on the connections.
            await asyncio.gather(*sending, return_exceptions=True)

    def _route(
        self, batch: Batch, routes: Sequence[int | None], targets: Sequence[_Target]
    ) -> list[list[Command]]:
        """The commands for each target."""
        select = (
            [("SELECT", batch.database)] if self._cluster.mode is not Mode.CLUSTER and batch.key_count else []
        )
        work: list[list[Command]] = [[*batch.functions, *select] for _ in targets]
        words_sent = [0] * len(targets)
        for slot, words in batch.strings.items():
            if (number := routes[slot]) is not None:
                work[number].append((b"MSET", *words))
                words_sent[number] += len(words)
        for target, count in zip(targets, words_sent, strict=True):
            target.tally.add_strings(batch.database, count // 2)
        for slot, records in batch.records.items():
            if (number := routes[slot]) is not None:
                work[number] += [record.command for record in records]
                targets[number].tally.add(batch.database, records)
        return work

    async def _note(self, target: _Target, loaded: int) -> None:
        (stats,) = await self._send(target, [("INFO", "stats")])
        if isinstance(stats, bytes) and parse_info(stats)["evicted_keys"] != target.evictions:
            raise self._would_not_fit(target)
        if loaded > target.checkpoint.loaded:
            await self._send(target, [target.checkpoint.model_copy(update={"loaded": loaded}).command()])

    async def _send(
        self, target: _Target, commands: Sequence[Command], file: File | None = None
    ) -> list[object]:
        replies = await target.connection.attempt(commands, timeout=_LONGEST_WAIT)
        for command, reply in zip(commands, replies, strict=True):
            if isinstance(reply, RefusedError):
                raise self._explain(target, command, reply, file)
        return replies

    def _explain(
        self, target: _Target, command: Command, refusal: RefusedError, file: File | None
    ) -> Exception:
        text = str(refusal)
        if text.startswith(_PASSING):
            return refusal
        if text.startswith("OOM"):
            return self._would_not_fit(target)
        if "payload version" in text:
            text = "its type is too new for this engine"
        elif "DB index" in text:
            text = f"there is no database {command[1]!r}. Raise config.databases"
        if file and command[0] != "FUNCTION" and isinstance(key := command[1], bytes):
            return BackupError(f"the key {shown(key)} in {file.url} is refused: {text}")
        return BackupError(
            f"{target.shard.primary.address} refuses {file.url if file else 'the restore'}: {text}"
        )

    def _would_not_fit(self, target: _Target) -> BackupError:
        limit = target.shard.primary.node.max_memory / _MEGABYTE
        advice = "Raise it, or ask for more shards"
        return BackupError(f"{self._source.url} does not fit under a maxmemory of {limit:.1f} MB. {advice}")

    async def _count(self, targets: Sequence[_Target]) -> int:
        reports = await all_of(self._cluster.ask(target.shard.primary.address) for target in targets)
        for target, report in zip(targets, reports, strict=True):
            if not report.node.is_primary or report.node.run_id != target.shard.primary.node.run_id:
                raise UnsettledError("a shard has changed its primary")
            if mismatch := target.tally.mismatch(report):
                await self._wipe(target)
                if self._miscounted:
                    raise BackupError(f"{mismatch}. Is a key in more than one file of {self._source.url}?")
                self._miscounted = True
                raise UnsettledError(mismatch)
        return sum(report.node.keys for report in reports)

    async def _make_durable(self, target: _Target) -> None:
        """Or a crash just after the cluster has opened could leave it partly empty."""
        mark, replicas = (
            target.checkpoint.model_copy(update={"loaded": self._source.size}),
            target.shard.replicas,
        )
        options = parse_pairs(await self._wire.call(target.shard.primary.address, "CONFIG", "GET", "save"))
        if target.shard.primary.info["aof_enabled"] == "1":
            await self._send(target, [("CONFIG", "SET", "appendfsync", "always")])
            await self._send(target, [mark.command()])
            await self._send(target, [("CONFIG", "SET", "appendfsync", self._appendfsync)])
        elif options["save"]:
            await self._save(target)
        _, count = await self._send(target, [mark.command(), ("WAIT", len(replicas), 30_000)])
        if isinstance(count, int) and count < len(replicas):
            raise UnsettledError(f"a replica of {target.shard.primary.address} is behind")

    async def _save(self, target: _Target) -> None:
        async def persistence() -> Mapping[str, str]:
            return parse_info(await self._wire.call(target.shard.primary.address, "INFO", "persistence"))

        async def is_idle() -> bool:
            return (await persistence())["rdb_bgsave_in_progress"] == "0"

        await wait_until(is_idle, _LONGEST_WAIT, "an earlier snapshot does not end")
        await self._wire.call(target.shard.primary.address, "BGSAVE")
        await wait_until(is_idle, _LONGEST_WAIT, "its snapshot does not end")
        if (await persistence())["rdb_last_bgsave_status"] != "ok":
            raise BackupError(f"{target.shard.primary.address} could not save the restored keys")
