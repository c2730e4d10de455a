"""The commands that save and rewrite, and the DEBUG subcommands that reload and fingerprint."""

import asyncio

from slotkeeper_node.commands.debug import Debug
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.persistence.digest import dataset_digest, value_digest
from slotkeeper_node.persistence.errors import DataFileError
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.server.persistence.append_only import AppendOnlyFile
from slotkeeper_node.server.persistence.loading import Loader
from slotkeeper_node.server.persistence.saving import Saver
from slotkeeper_node.store.store import Store

_SAVE_IN_PROGRESS = "ERR Background save already in progress"
_ADMIN = "admin noscript no_async_loading"


class SaveCommands:
    def __init__(self, saver: Saver, aof: AppendOnlyFile) -> None:
        self._saver = saver
        self._aof = aof
        self._saves_awaited = 0

    @command(f"{_ADMIN} no_multi")
    def save(self, _client: Client) -> asyncio.Task[Reply]:
        """Writes a snapshot, and answers once it is on the disk. Other clients are served meanwhile."""
        if self._saver.job.running and not self._saves_awaited:
            raise CommandError(_SAVE_IN_PROGRESS)
        return asyncio.create_task(self._save())

    @command(_ADMIN)
    def bgsave(self, client: Client, *modifiers: bytes) -> Reply:
        """Starts writing a snapshot."""
        if [word.upper() for word in modifiers] not in ([], [b"SCHEDULE"]):
            raise CommandError(SYNTAX)
        if self._saver.job.running:
            raise CommandError(_SAVE_IN_PROGRESS)
        if client.in_exec or (self._aof.job.running and modifiers):
            self._saver.scheduled = True
            return "Background saving scheduled"
        if self._aof.job.running:
            raise CommandError(
                "ERR Another child process is active (AOF?): can't BGSAVE right now. "
                "Use BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible."
            )
        self._saver.start()
        if not self._saver.job.running:
            raise self._failure()
        return "Background saving started"

    @command(_ADMIN)
    def bgrewriteaof(self, client: Client) -> Reply:
        """Starts rewriting the append-only file."""
        if self._aof.job.running:
            raise CommandError("ERR Background append only file rewriting already in progress")
        if self._saver.job.running or client.in_exec:
            self._aof.scheduled = True
            return "Background append only file rewriting scheduled"
        self._aof.rewrite()
        return "Background append only file rewriting started"

    @command("loading stale fast @admin @dangerous", tips="nondeterministic_output")
    def lastsave(self, _client: Client) -> Reply:
        """Returns the Unix time of the last snapshot."""
        return int(self._saver.last_saved)

    async def _save(self) -> Reply:
        self._saves_awaited += 1
        try:
            return OK if await self._saver.save() else self._failure()
        finally:
            self._saves_awaited -= 1

    def _failure(self) -> CommandError:
        return CommandError(f"ERR The snapshot failed: {self._saver.job.failure}")


class DebugSubcommands:
    """These hold the event loop, as they do in Redis: nothing may change halfway through them."""

    def __init__(self, store: Store, saver: Saver, aof: AppendOnlyFile, loader: Loader) -> None:
        self._store = store
        self._saver = saver
        self._aof = aof
        self._loader = loader

    def add_to(self, debug: Debug) -> None:
        for handler in (self.reload, self.loadaof, self.digest, self.digest_value):
            debug.add(handler.__name__.replace("_", "-"), handler)

    def reload(self, _client: Client, *modifiers: bytes) -> Reply:
        """Saves unless NOSAVE, and loads. NOFLUSH keeps the data, and MERGE lets the file overwrite it."""
        self._refuse_while_loading()
        words = {word.upper() for word in modifiers}
        if words - {b"MERGE", b"NOFLUSH", b"NOSAVE"}:
            raise CommandError("ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.")
        try:
            if b"NOSAVE" not in words:
                self._saver.save_at_once()
            if b"NOFLUSH" in words:
                self._loader.add_rdb(self._saver.path, overwrite=b"MERGE" in words)
                return OK
            self._loader.load_rdb(self._saver.path, pause=_carry_on)
        except (OSError, DataFileError) as error:
            raise CommandError(f"ERR Error trying to load the RDB dump: {error}") from None
        self._saver.note_saved()
        return OK

    def loadaof(self, client: Client) -> asyncio.Task[Reply]:
        """Replaces the data with what the append-only file holds."""
        self._refuse_while_loading()
        if not client.may_block:
            raise CommandError("ERR DEBUG LOADAOF cannot run inside a transaction")
        return asyncio.create_task(self._load_aof())

    def digest(self, _client: Client) -> Reply:
        """Returns a fingerprint of all the data."""
        return dataset_digest(self._store.databases)

    def digest_value(self, client: Client, *keys: bytes) -> Reply:
        """Returns a fingerprint of each key's value."""
        return [value_digest(client.db, key) for key in keys]

    async def _load_aof(self) -> Reply:
        try:
            while self._aof.enabled and not self._aof.is_current:
                await self._aof.job.wait()
                if not await self._aof.settle():
                    raise DataFileError("it cannot be written")
            if not (paths := self._aof.folder.files_to_load()):
                raise DataFileError("there is none")
            self._loader.load_aof(paths, pause=_carry_on)
        except DataFileError as error:
            return CommandError(f"ERR Error trying to load the AOF files: {error}")
        return OK

    def _refuse_while_loading(self) -> None:
        if self._loader.progress.file:
            raise CommandError("LOADING Redis is loading the dataset in memory")


def _carry_on() -> None:
    pass
