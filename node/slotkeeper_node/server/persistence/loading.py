"""Reads snapshots and the append-only file into the node."""

import logging
import os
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
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.aof.replay import replay
from slotkeeper_node.persistence.codes import MAGIC, VALKEY_MAGIC
from slotkeeper_node.persistence.errors import DataFileError, RdbError
from slotkeeper_node.persistence.rdb import Contents, Style, read_rdb
from slotkeeper_node.persistence.reader import Reader
from slotkeeper_node.persistence.records import stored_items, stored_keys
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.replication.trail import Trail
from slotkeeper_node.server.persistence.room import room_for_both
from slotkeeper_node.server.persistence.snapshots import Libraries, delay_for_tests
from slotkeeper_node.store.store import Store

Pause = Callable[[], object]

log = logging.getLogger(__name__)

_MAGICS = (MAGIC, VALKEY_MAGIC)

_CHUNK_SIZE = 256 * 1024


@dataclass(frozen=True)
class Detached:
    """A snapshot that has been read in full and proved good, and that no client sees yet."""

    contents: Contents
    libraries: object


@dataclass
class Progress:
    total_bytes: int
    started: float = field(default_factory=lambda: HOST.clock.time())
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
        # Snapshots that are being read beside the live data.
        self.arriving = 0
        self.on_snapshot_read: list[Callable[[Mapping[str, str]], object]] = []
        self.trail = Trail()

    def read(self, reader: Reader, pause: Pause, into: Contents | None = None) -> Detached:
        """Raises RdbError. The live data is not touched."""
        databases = (into or self.blank()).databases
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

    def read_instead(self, reader: Reader, pause: Pause) -> Detached:
        """Drops the live data first, to make room. Raises RdbError."""
        self._drop_data()
        self.free_discarded(pause)
        return self.read(reader, pause)

    def room_beside(self) -> int | None:
        return room_for_both(self._settings, self._store)

    def blank(self) -> Contents:
        return Contents(self._store.detached_databases())

    def free_discarded(self, pause: Pause) -> None:
        while self._store.collect():
            pause()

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

    def add_rdb(self, path: Path, *, overwrite: bool) -> None:
        """Adds all of a snapshot to the data in one step, or none of it. Raises DataFileError."""
        with self._opened(path) as file:
            contents = self.read(Reader(b"", lambda: file.read(_CHUNK_SIZE)), lambda: None).contents
            try:
                self._add(contents, overwrite=overwrite)
            except CommandError as error:
                raise DataFileError(error.message.removeprefix("ERR ")) from None
            finally:
                self.discard(contents)

    def _add(self, contents: Contents, *, overwrite: bool) -> None:
        pairs = list(zip(self._store.databases, contents.databases, strict=True))
        if not overwrite and any(key in live for live, loaded in pairs for key in stored_keys(loaded)):
            raise DataFileError("it holds a key that exists already")
        self._libraries.add(contents.functions, replace=overwrite, hurried=False)
        with (journal := self._dispatcher.journal):
            for live, loaded in pairs:
                for key, value, deadline in stored_items(loaded):
                    live.set(key, value, deadline)
                    journal.changed(live, key, None)

    def load_aof(self, paths: Sequence[Path], pause: Pause) -> None:
        """Likewise."""
        self.progress = Progress(total_size(paths))
        self._drop_data()
        for position, path in enumerate(paths):
            with self._opened(path) as file:
                if position == 0 and HOST.disk.read_start(path, len(VALKEY_MAGIC)).startswith(_MAGICS):
                    self._load_snapshot(file, pause)
                torn_at = self._replay(file, pause)
                if torn_at is not None:
                    # A base is synced before any file follows it, so no crash tears it.
                    later = paths[position + 1 :]
                    is_last = not later or (position > 0 and total_size(later) == 0)
                    self._cut(path, file, torn_at, is_last=is_last)
        self.keys_loaded = self._store.key_count

    def _drop_data(self) -> None:
        self.adopt(Detached(self.blank(), self._libraries.prepare([])))

    @contextmanager
    def _opened(self, path: Path) -> Iterator[BinaryIO]:
        try:
            with HOST.disk.reader(path) as file:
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
        self.trail = Trail(detached.contents.aux)
        for callback in self.on_snapshot_read:
            callback(detached.contents.aux)
        file.seek(reader.offset)

    def _replay(self, file: BinaryIO, pause: Pause) -> int | None:
        """Returns where to cut the file, if it has a torn tail."""
        client = Client(Origin.LOG, self._dispatcher.journal, self._store.databases[0])
        client.audience = 0
        delay = self._delay(pause)

        def run_slowly(client: Client, words: list[bytes]) -> Reply:
            if delay:
                delay()
            return self._dispatcher.replay(client, words)

        try:
            return replay(file, client, run_slowly if delay else self._dispatcher.replay, pause, self.trail)
        finally:
            client.close()

    def _cut(self, path: Path, file: BinaryIO, offset: int, *, is_last: bool) -> None:
        if not is_last:
            raise DataFileError(f"it is cut short at offset {offset}, and more files follow")
        if not self._settings[options.AOF_LOAD_TRUNCATED]:
            raise DataFileError(
                f"it is cut short at offset {offset}; `aof-load-truncated yes` drops the rest"
            )
        # A damaged length looks just like a torn tail, so the bytes are kept for a person to judge.
        disk, kept = HOST.disk, Path(f"{path}.torn")
        with suppress(OSError), disk.opened(kept, os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as copy:
            file.seek(offset)
            while chunk := file.read(_CHUNK_SIZE):
                disk.write_all(copy, chunk)
        size = disk.size(path)
        disk.truncate(path, offset)
        log.warning(
            "Truncated %s at offset %d: moved a torn tail of %d bytes to %s",
            path,
            offset,
            size - offset,
            kept.name,
        )

    def _delay(self, pause: Pause) -> Callable[[], None] | None:
        return delay_for_tests(self._settings[options.KEY_LOAD_DELAY], then=pause)


def total_size(paths: Sequence[Path]) -> int:
    try:
        return sum(HOST.disk.size(path) for path in paths)
    except OSError as error:
        raise DataFileError(f"{error.filename}: {error.strerror}") from None
