"""Reads snapshots and the append-only file into the node."""

import logging
import os
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from slotkeeper_node.config.options import persistence as options
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.persistence.aof.replay import CommandReader
from slotkeeper_node.persistence.codes import MAGIC
from slotkeeper_node.persistence.errors import DataFileError, RdbError
from slotkeeper_node.persistence.rdb import Contents, Style, read_rdb
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.protocol.errors import CommandError, ProtocolError
from slotkeeper_node.server.persistence.snapshots import Libraries, delay_for_tests
from slotkeeper_node.store.store import Store

Pause = Callable[[], object]

log = logging.getLogger(__name__)

_CHUNK_SIZE = 256 * 1024
_COMMANDS_BETWEEN_PAUSES = 16


@dataclass(frozen=True)
class Detached:
    """A snapshot that has been read in full and proved good, and that no client sees yet."""

    contents: Contents
    libraries: object


@dataclass
class Progress:
    total_bytes: int
    started: float = field(default_factory=time.time)
    finished_bytes: int = 0
    file: BinaryIO | None = None

    @property
    def loaded_bytes(self) -> int:
        return self.finished_bytes + (self.file.tell() if self.file else 0)


class Loader:
    def __init__(
        self, settings: Settings, store: Store, dispatcher: Dispatcher, libraries: Libraries
    ) -> None:
        self._settings = settings
        self._store = store
        self._dispatcher = dispatcher
        self._libraries = libraries
        self.progress = Progress(0)
        self.keys_loaded = 0
        self.on_snapshot_read: list[Callable[[Mapping[str, str]], object]] = []
        # These two describe the loaded data only if no command came after them.
        self.aux: dict[str, str] = {}
        self.mark: str | None = None

    def read(self, reader: Reader, pause: Pause) -> Detached:
        """Raises RdbError. The live data is not touched."""
        databases = self._store.detached_databases()
        style = Style(checksum=self._settings[options.RDB_CHECKSUM], after_each_key=self._delay(pause))
        try:
            contents = read_rdb(reader, databases, style)
            try:
                return Detached(contents, self._libraries.prepare(contents.functions))
            except CommandError as error:
                raise RdbError(f"a function library does not load: {error.message}", reader.offset) from None
        except BaseException:
            self.discard(Contents(databases))
            raise

    def discard(self, contents: Contents) -> None:
        for database in contents.databases:
            self._store.clear(database)

    def adopt(self, detached: Detached) -> None:
        with self._dispatcher.journal:
            for live, loaded in zip(self._store.databases, detached.contents.databases, strict=True):
                self._dispatcher.journal.replacing(live, loaded)
            self._store.adopt(detached.contents.databases)
            self._libraries.install(detached.libraries)
        self.keys_loaded = self._store.key_count

    def load_rdb(self, path: Path, pause: Pause) -> None:
        """Replaces the data. Raises DataFileError."""
        self.progress = Progress(total_size([path]))
        with self._opened(path) as file:
            self._load_snapshot(file, pause)

    def load_aof(self, paths: Sequence[Path], pause: Pause) -> None:
        """Likewise."""
        self.progress = Progress(total_size(paths))
        self.adopt(Detached(Contents(self._store.detached_databases()), self._libraries.prepare([])))
        for position, path in enumerate(paths):
            with self._opened(path) as file:
                if position == 0 and os.pread(file.fileno(), len(MAGIC), 0) == MAGIC:
                    self._load_snapshot(file, pause)
                torn_at = self._replay(file, pause)
                if torn_at is not None:
                    self._cut(file, torn_at, is_last=total_size(paths[position + 1 :]) == 0)
        self.keys_loaded = self._store.key_count

    @contextmanager
    def _opened(self, path: Path) -> Iterator[BinaryIO]:
        try:
            with path.open("rb", buffering=0) as file:
                self.progress.file = file
                yield file
                self.progress.finished_bytes += file.tell()
        except (OSError, RdbError, DataFileError) as error:
            raise DataFileError(f"{path}: {getattr(error, 'strerror', error)}") from None
        finally:
            self.progress.file = None

    def _load_snapshot(self, file: BinaryIO, pause: Pause) -> None:
        reader = Reader(b"", lambda: file.read(_CHUNK_SIZE), pause)
        detached = self.read(reader, pause)
        self.adopt(detached)
        self.aux = detached.contents.aux
        for callback in self.on_snapshot_read:
            callback(self.aux)
        file.seek(reader.offset)

    def _replay(self, file: BinaryIO, pause: Pause) -> int | None:
        """Returns where to cut the file, if it ends inside a command or a transaction."""
        commands, delay = CommandReader(file), self._delay(pause)
        client = Client(Origin.LOG, self._dispatcher.journal, self._store.databases[0])
        client.audience = 0
        transaction_start, mark_before = 0, None
        try:
            for words in commands:
                if client.transaction is None:
                    transaction_start, mark_before = commands.offset, commands.mark_before
                self._run(client, words)
                if delay:
                    delay()
                if commands.command_count % _COMMANDS_BETWEEN_PAUSES == 0:
                    pause()
            unfinished = client.transaction is not None
        except (ProtocolError, CommandError) as error:
            raise DataFileError(f"{str(error).removeprefix('ERR ')} at offset {commands.offset}") from None
        finally:
            client.close()
        if commands.command_count:
            self.aux, self.mark = {}, None
        self.mark = mark_before if unfinished else commands.mark or self.mark
        return transaction_start if unfinished else commands.offset if commands.torn else None

    def _run(self, client: Client, words: list[bytes]) -> None:
        reply = self._dispatcher.replay(client, words)
        # Only what succeeded was logged, so an error means that the data would differ from what it was.
        for outcome in reply if isinstance(reply, list) else (reply,):
            if isinstance(outcome, CommandError):
                if (
                    client.command is None
                    or "wrong number" in outcome.message
                    or "DB index" in outcome.message
                ):
                    raise outcome
                log.warning("A command in the append-only file failed: %s", outcome.message)

    def _cut(self, file: BinaryIO, offset: int, *, is_last: bool) -> None:
        if not is_last:
            raise DataFileError(f"it is cut short at offset {offset}, and more files follow")
        if not self._settings[options.AOF_LOAD_TRUNCATED]:
            raise DataFileError(
                f"it is cut short at offset {offset}; `aof-load-truncated yes` drops the rest"
            )
        # A damaged length looks just like a torn tail, so the bytes are kept for a person to judge.
        kept = Path(f"{file.name}.torn")
        with suppress(OSError), kept.open("wb") as copy:
            file.seek(offset)
            shutil.copyfileobj(file, copy)
        size = os.fstat(file.fileno()).st_size
        os.truncate(file.name, offset)
        log.warning(
            "Truncated %s at offset %d: moved a torn tail of %d bytes to %s",
            file.name,
            offset,
            size - offset,
            kept.name,
        )

    def _delay(self, pause: Pause) -> Pause | None:
        delay = delay_for_tests(self._settings[options.KEY_LOAD_DELAY])
        return (lambda: (delay(), pause())) if delay else None


def total_size(paths: Sequence[Path]) -> int:
    try:
        return sum(path.stat().st_size for path in paths)
    except OSError as error:
        raise DataFileError(f"{error.filename}: {error.strerror}") from None
