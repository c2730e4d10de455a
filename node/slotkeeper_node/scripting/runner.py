"""Runs one script at a time, and keeps the node responsive while a slow one runs."""

import asyncio
import logging
from typing import TYPE_CHECKING

from slotkeeper_node.config.options.scripting import BUSY_REPLY_THRESHOLD, LUA_MEMORY_LIMIT
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.flags import Flag, Origin, Stage
from slotkeeper_node.dispatch.hooks import Guard, Postponed
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.scripting.errors import CountedError
from slotkeeper_node.scripting.flags import Traits
from slotkeeper_node.scripting.run import Run, Surroundings

if TYPE_CHECKING:
    from slotkeeper_node.scripting.interpreter import Interpreter
    from slotkeeper_node.scripting.lua.machine import Reference

log = logging.getLogger(__name__)

# After this long the event loop gets turns, so that heartbeats go on. Clients still wait.
_SECONDS_ALONE = 0.05


class Runner:
    def __init__(self, settings: Settings, around: Surroundings) -> None:
        self.current: Run | None = None
        self._settings = settings
        self._around = around
        self._guard = around.dispatcher.add_guard(Guard(Stage.BUSY, self._hold_back, active=False))
        self._overdue = False
        self._clients_may_retry: asyncio.Future[None] | None = None
        settings.watch(LUA_MEMORY_LIMIT, self._set_memory_limit)

    def _set_memory_limit(self, limit: int) -> None:
        self.memory_limit = limit

    def new_interpreter(self, *, for_eval: bool) -> "Interpreter":
        # Imported late, so that a node that runs no script neither waits for Lua nor holds it in memory.
        from slotkeeper_node.scripting.interpreter import Interpreter

        return Interpreter(self, for_eval=for_eval)

    def run(
        self,
        lua: "Interpreter",
        script: "Reference",
        name: bytes,
        traits: Traits,
        caller: Client,
        keys: list[bytes],
        args: list[bytes],
    ) -> Reply:
        self.current = run = Run(self._around, caller, name, traits, keys)
        try:
            reply = lua.run(script, run, keys, args)
        finally:
            self.current = None
            if self._guard.active:
                self._guard.active = self._overdue = False
                self._release_clients()
        if type(reply) is CountedError and caller.command:
            caller.command.failed_calls += 1
        return reply

    def tick(self) -> bool:
        if (run := self.current) is None:
            return False
        if not self._overdue:
            elapsed = HOST.clock.monotonic() - run.started
            if 0 < self._settings[BUSY_REPLY_THRESHOLD] <= elapsed * 1000:
                log.warning("Slow script detected: %s has run for %d ms", as_text(run.name), elapsed * 1000)
                self._overdue = True
                self._release_clients()
            elif elapsed < _SECONDS_ALONE:
                return False
        self._guard.active = True
        self._around.dispatcher.breathe()
        if run.killed:
            log.warning("The script %s was killed", as_text(run.name))
        return run.killed

    def kill(self, *, is_eval: bool) -> None:
        if (run := self.current) is None:
            raise CommandError("NOTBUSY No scripts in execution right now.")
        if run.wrote:
            raise CommandError(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. You can "
                "either wait the script termination or kill the server in a hard way using the SHUTDOWN "
                "NOSAVE command."
            )
        if run.is_eval != is_eval:
            raise busy_error(run)
        run.killed = True

    def _hold_back(self, client: Client, command: Command, args: list[bytes]) -> None:
        if client.origin is Origin.SCRIPT or self.current is None:
            return
        if not self._overdue:
            if self._clients_may_retry is None:
                self._clients_may_retry = asyncio.get_running_loop().create_future()
            raise Postponed(self._clients_may_retry)
        if not command.has(Flag.ALLOW_BUSY) or _would_save(command, args):
            raise busy_error(self.current)

    def _release_clients(self) -> None:
        """A turn late, so that chores and the primary's stream get theirs before the next script."""
        if self._clients_may_retry:
            asyncio.get_running_loop().call_soon(_resolve, self._clients_may_retry)
        self._clients_may_retry = None


def _resolve(future: "asyncio.Future[None]") -> None:
    if not future.done():
        future.set_result(None)


def _would_save(command: Command, args: list[bytes]) -> bool:
    return command.name == "shutdown" and {b"nosave", b"abort"}.isdisjoint(map(bytes.lower, args[1:]))


def busy_error(run: Run) -> CommandError:
    remedy = "SCRIPT KILL" if run.is_eval else "FUNCTION KILL"
    return CommandError(
        f"BUSY Redis is busy running a script. You can only call {remedy} or SHUTDOWN NOSAVE."
    )
