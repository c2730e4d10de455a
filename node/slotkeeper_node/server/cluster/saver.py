"""nodes.conf on disk. It is written on a thread of its own, so that a slow disk delays no heartbeat."""

import asyncio
import logging
import os
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from pathlib import Path

from slotkeeper_node.cluster import nodes_file
from slotkeeper_node.cluster.core import ClusterCore
from slotkeeper_node.cluster.view import View
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.files import replace_file
from slotkeeper_node.server.lifecycle import StartupError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1
# Every member hears of every moved slot, and would hear of it again after a crash. Such news shares a write.
_REST_SECONDS = 1


def load_view(path: Path, now: int, cleanup: ExitStack, *, tls: bool) -> View | None:
    """Also locks the file against a second node, which would take on the same identity."""
    try:
        disk = HOST.disk
        lock = cleanup.enter_context(
            disk.opened(path.with_name(f"{path.name}.lock"), os.O_WRONLY | os.O_CREAT)
        )
        disk.lock(lock, wait=False)
        text = disk.read_start(path, -1).decode("latin-1") if disk.exists(path) else ""
        return nodes_file.parse(text, now, tls=tls) if text.strip() else None
    except BlockingIOError:
        raise StartupError(
            f"{path} is in use by another node: each needs its own cluster-config-file"
        ) from None
    except OSError as error:
        raise StartupError(f"Could not open {path}: {error.strerror}") from None
    except nodes_file.CorruptNodesFileError as error:
        raise StartupError(f"{path} is corrupt: {error}") from None


class Saver:
    def __init__(
        self,
        core: ClusterCore,
        path: Path,
        sync_log: Callable[[], Awaitable[None]],
        after_save: Callable[[], None],
    ) -> None:
        self._core = core
        self._path = path
        self._sync_log = sync_log
        self._after_save = after_save
        self._thread = HOST.threads.worker("nodes.conf")
        self._task: asyncio.Task[None] | None = None
        self._waiting: dict[asyncio.Future[bool], None] = {}
        self._rest: asyncio.TimerHandle | None = None
        self._written: list[object] = []
        self._closed = False
        self.last_error = ""
        self._saved_holdings = self._holdings()

    def begin(self, *, loaded: bool) -> None:
        """A node that was `loaded` from the file can do without a new one, once the old is on the disk."""
        try:
            try:
                replace_file(self._path, self._text())
            except OSError as error:
                if not loaded:
                    raise
                # A crash may have come between its renaming and the fsync.
                HOST.disk.sync_path(self._path)
                HOST.disk.sync_path(self._path.parent)
                self._fail(error.strerror or str(error))
        except OSError as error:
            raise StartupError(f"Could not write {self._path}: {error.strerror}") from None

    def _text(self) -> bytes:
        return nodes_file.render(self._core.view).encode("latin-1")

    def saved(self) -> asyncio.Future[bool]:
        """Done once the present view is on disk, or with False once a write of it has failed."""
        future: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._waiting[future] = None
        self._core.outbox.after_save(lambda: self._resolve(future, True))
        self.save_if_wanted()
        return future

    def _resolve(self, future: asyncio.Future[bool], outcome: bool) -> None:
        self._waiting.pop(future, None)
        if not future.done():
            future.set_result(outcome)

    def save_if_wanted(self) -> None:
        outbox = self._core.outbox
        if self._task or self._closed or not outbox.save_wanted:
            return
        if self._rest is None or outbox.save_awaited or self._essentials() != self._written:
            # The task starts on the loop's next turn, so a whole pipeline of changes shares one write.
            self._task = asyncio.create_task(self._save())

    def _essentials(self) -> list[object]:
        """What is saved without a rest: this node's own place, the members, their addresses and primaries."""
        view, me = self._core.view, self._core.view.myself
        members = [(each.id, each.address, each.external, each.primary) for each in view.members.values()]
        open_slots = dict(view.open_slots) if me.is_primary else {}
        return [me.slots, me.config_epoch, me.shard, me.term, open_slots, members]

    def _holdings(self) -> tuple[int, set[int]] | None:
        """The slots in which a primary expects keys."""
        view = self._core.view
        return (view.myself.slots, set(view.open_slots)) if view.myself.is_primary else None

    def _begin_rest(self) -> None:
        if self._rest:
            self._rest.cancel()
        self._rest = asyncio.get_running_loop().call_later(_REST_SECONDS, self._end_rest)

    def _end_rest(self) -> None:
        self._rest = None
        self.save_if_wanted()

    async def _save(self) -> None:
        outbox = self._core.outbox
        outbox.begin_save()
        self._written = self._essentials()
        self._begin_rest()
        text, holdings = self._text(), self._holdings()
        try:
            # Or a power cut could take a target's new keys, and give a source back its old ones.
            if holdings and self._saved_holdings not in (None, holdings):
                await self._sync_log()
            await asyncio.wrap_future(self._thread.submit(replace_file, self._path, text))
        except OSError as error:
            self._fail(error.strerror or str(error))
            await asyncio.sleep(_RETRY_SECONDS)
        else:
            self.last_error, self._saved_holdings = "", holdings
            outbox.finish_save()
        self._task = None
        self._after_save()

    def _fail(self, reason: str) -> None:
        if reason != self.last_error:
            log.warning("Could not write %s, so this node can neither vote nor stand: %s", self._path, reason)
        self.last_error = reason
        self._core.outbox.abandon_save()
        for future in list(self._waiting):
            self._resolve(future, False)

    def close(self) -> None:
        self._closed = True
        if self._task:
            self._task.cancel()
        self._thread.stop()
        self._thread.join()
        try:
            replace_file(self._path, self._text())
        except OSError as error:
            log.warning("Could not write %s: %s", self._path, error.strerror)
