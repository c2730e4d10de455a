"""Keeps the configuration file up to date, with the fsync off the event loop."""

import asyncio
import logging
from collections.abc import Callable

from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.rewrite import replace_file, rewrite_lines
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.config.source import read_lines
from slotkeeper_node.host import HOST
from slotkeeper_node.sentinel.core import Sentinel
from slotkeeper_node.sentinel.directives import dump, update_lines
from slotkeeper_node.server.lifecycle import StartupError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5


class StateFile:
    def __init__(self, settings: Settings, sentinel: Sentinel, on_saved: Callable[[int], None]) -> None:
        if settings.file is None:
            raise StartupError("Sentinel needs a configuration file, in which to keep its state")
        if not (
            HOST.disk.is_writable(settings.file) and HOST.disk.is_writable(settings.file.resolve().parent)
        ):
            raise StartupError(
                f"Sentinel keeps its state in {settings.file}: it and its folder must be writable"
            )
        self._path = settings.file
        self._settings = settings
        self._sentinel = sentinel
        self._outbox = sentinel.context.outbox
        self._on_saved = on_saved
        self._writing: asyncio.Task[None] | None = None
        self._retry: asyncio.TimerHandle | None = None
        self._is_current = True
        self._thread = HOST.threads.worker("sentinel.conf", finish_at_exit=True)

    def catch_up(self) -> None:
        if self._writing is None and self._outbox.saved_revision < self._outbox.revision:
            self._writing = asyncio.create_task(self._write())

    async def wait(self) -> bool:
        """Returns once every change so far has been written, or False if that failed."""
        revision = self._outbox.revision
        self.catch_up()
        while self._writing and self._outbox.saved_revision < revision:
            await asyncio.shield(self._writing)
        return self._is_current

    async def _write(self) -> None:
        revision, path = self._outbox.revision, self._path.resolve()
        if self._retry:
            self._retry.cancel()
        try:
            lines = rewrite_lines(read_lines(path) if HOST.disk.exists(path) else [], self._settings)
            lines = update_lines(lines, dump(self._sentinel))
            text = b"".join(line + b"\n" for line in lines)
            await asyncio.wrap_future(self._thread.submit(replace_file, path, text))
            self._is_current = True
        except (OSError, ConfigError) as error:
            # Failovers go on, as in Redis: a full disk must not leave a dead primary in place.
            log.warning("Sentinel could not save its state in %s: %s", path, error)
            self._is_current = False
            self._retry = asyncio.get_running_loop().call_later(_RETRY_SECONDS, self._try_again)
        self._writing = None
        self._on_saved(revision)

    def _try_again(self) -> None:
        self._outbox.save()
        self.catch_up()
