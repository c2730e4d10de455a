from asyncio import Future
from typing import Any, TypeVar

from slotkeeper_node.dispatch.blocking import Waits
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.flags import Stage
from slotkeeper_node.dispatch.hooks import Guard, Observer
from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.dispatch.table import CommandTable
from slotkeeper_node.dispatch.transaction import Watches
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import Reply

_G = TypeVar("_G", bound=Guard)

class Dispatcher:
    commands_processed: int
    errors_replied: int
    failed_replays: int

    def __init__(self, table: CommandTable, journal: Journal) -> None: ...
    @property
    def table(self) -> CommandTable: ...
    @property
    def journal(self) -> Journal: ...
    @property
    def waits(self) -> Waits: ...
    @property
    def watches(self) -> Watches: ...
    @property
    def error_counts(self) -> dict[str, int]: ...
    def add_guard(self, guard: _G) -> _G: ...
    def add_observer(self, observer: Observer) -> Observer: ...
    def admit(self, client: Client, args: list[bytes]) -> Command:
        """Finds the command, checks its arity and runs the guards. Raises CommandError or Postponed."""

    def recheck(self, client: Client, command: Command, args: list[bytes], stage: Stage) -> None:
        """Runs the guards of one stage."""

    def call(self, client: Client, command: Command, args: list[bytes]) -> Reply:
        """Runs an admitted command. An error is returned, not raised."""

    def replay(self, client: Client, args: list[bytes]) -> Reply:
        """Runs or queues a request from a primary or the log: no guards, and no key counts as expired."""

    def count_error(self, error: CommandError) -> None: ...
    def breathe(self) -> None:
        """Gives the event loop one turn from inside an INTERRUPTIBLE command."""

    @property
    def busy(self) -> Future[Any] | None:
        """Set while such a command is paused. Nothing may touch the data until it is done."""
