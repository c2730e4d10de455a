"""Turns clients away while the data is loading, and writers while the disk is failing."""

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.dispatch.pauses import Pauses
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.server.persistence.append_only import AppendOnlyFile
from slotkeeper_node.server.persistence.saving import Saver

_LOADING = "LOADING Redis is loading the dataset in memory"
_SNAPSHOTS_FAIL = (
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. "
    "Commands that may modify the data set are disabled, because this instance is configured to report "
    "errors during writes if RDB snapshotting fails (stop-writes-on-bgsave-error option). "
    "Please check the Redis logs for details about the RDB error."
)
_STARTING, _LAST_SAVE = "starting", "last save"


class Admission:
    def __init__(self, dispatcher: Dispatcher, pauses: Pauses, saver: Saver, aof: AppendOnlyFile) -> None:
        self._pauses = pauses
        self._saver = saver
        self._aof = aof
        self._loading = dispatcher.add_guard(Guard(Stage.LOADING, self._refuse_while_loading, active=False))
        self._disk = dispatcher.add_guard(Guard(Stage.DISK, self._refuse_writes, active=False))
        saver.job.on_outcome.append(self.check_disk)
        aof.on_progress.append(self.check_disk)
        pauses.pause(_STARTING, everything=True)

    @property
    def loading(self) -> bool:
        return self._loading.active

    def answer_loading(self) -> None:
        self._loading.active = True
        self._pauses.resume(_STARTING)

    def open(self) -> None:
        self._loading.active = False
        self._pauses.resume(_STARTING)

    def hold_writes(self) -> None:
        self._pauses.pause(_LAST_SAVE)

    def release_writes(self) -> None:
        self._pauses.resume(_LAST_SAVE)

    def check_disk(self, _value: object = None) -> None:
        self._disk.active = self._aof.failure is not None or self._saver.blocks_writes

    def _refuse_while_loading(self, client: Client, command: Command, _args: list[bytes]) -> None:
        # A transaction may have been queued before a full sync dropped the data.
        queued = client.transaction.queued if client.transaction and command.name == "exec" else []
        if not client.request_flags & Flag.LOADING or not all(each.has(Flag.LOADING) for each, _ in queued):
            raise CommandError(_LOADING)

    def _refuse_writes(self, client: Client, command: Command, _args: list[bytes]) -> None:
        # As in Redis, PING fails too: that is how monitors learn of it.
        if client.request_flags & Flag.WRITE or command.name == "ping":
            if self._saver.blocks_writes:
                raise CommandError(_SNAPSHOTS_FAIL)
            raise CommandError(f"MISCONF Errors writing to the AOF file: {self._aof.failure}")
