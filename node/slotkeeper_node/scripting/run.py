"""One execution of a script, and the rules for the commands that it calls."""

from typing import Protocol

from slotkeeper_node.acl.requests import find_denial, lend_identity
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Mark, Stage
from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import OUT_OF_MEMORY, CommandError, wrong_arity
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.scripting.flags import Traits
from slotkeeper_node.store.slots import key_slot

_WRITE, _DENYOOM, _NOSCRIPT = int(Flag.WRITE), int(Flag.DENYOOM), int(Flag.NOSCRIPT)
_CHANGES_ANYTHING = int(Flag.WRITE | Flag.MAY_REPLICATE)
_READONLY, _NO_TOUCH = int(Flag.READONLY), int(Mark.NO_TOUCH)
_ROUTING_MARKS = int(Mark.READONLY | Mark.ASKING | Mark.EXTERNAL)

# Reasons why the node takes no writes. They can come up while a script runs, and are waived once it has
# written: stopping it then would leave half of its work.
_NO_WRITES_NOW = frozenset({"MISCONF", "NOREPLICAS", "READONLY"})


class MemoryLimit(Protocol):
    @property
    def exceeded(self) -> bool: ...


class Surroundings:
    """What every run has in common. `client` is the one on whose behalf scripts call commands."""

    def __init__(self, dispatcher: Dispatcher, client: Client, memory: MemoryLimit, in_cluster: bool) -> None:
        self.dispatcher, self.client, self.memory, self.in_cluster = dispatcher, client, memory, in_cluster
        self.allows_any_command = False


class Run:
    def __init__(
        self, around: Surroundings, caller: Client, name: bytes, traits: Traits, keys: list[bytes]
    ) -> None:
        command = caller.command
        assert command is not None
        self.caller, self.name, self.request = caller, name, caller.args
        self.is_eval = command.name.startswith("eval")
        self.started = HOST.clock.monotonic()
        self.wrote = self.killed = False
        self.client = client = around.client

        self._around = around
        self._replaying = caller.db.access.replaying
        self._read_only = traits.read_only or command.has(_READONLY)
        # Judged once, so that a script is not stopped by the memory that it took itself.
        self._out_of_memory = not traits.allows_oom and not self._replaying and around.memory.exceeded
        self._keeps_slot = around.in_cluster and not traits.crosses_slots and not self._replaying
        self._slot = key_slot(keys[0]) if keys and self._keeps_slot else None

        client.db, client.protocol, client.audience = caller.db, 2, caller.audience
        lend_identity(caller, client)
        client.mark(_NO_TOUCH, caller.has(_NO_TOUCH))
        if around.in_cluster:
            client.mark(_ROUTING_MARKS, False)
            client.mark(caller.marks & _ROUTING_MARKS)
        if traits.declared and not self._replaying:
            self._check_declaration(traits)

    def call(self, args: list[bytes]) -> Reply:
        dispatcher = self._around.dispatcher
        try:
            command = self._admit(args)
        except CommandError as refusal:
            if self.client.command is not None:
                self.client.command.rejected_calls += 1
            dispatcher.count_error(refusal)
            return refusal
        self.wrote = self.wrote or command.has(_WRITE)
        return dispatcher.call(self.client, command, args)

    def is_permitted(self, args: list[bytes]) -> bool:
        """Raises CommandError if there is no such command."""
        command = self._around.dispatcher.table.find(args)
        return self._replaying or find_denial(self.caller.user, command, args) is None

    def _check_declaration(self, traits: Traits) -> None:
        """Dispatch has admitted the request by the declared flags. This is what flags cannot say."""
        if traits.refuses_cluster and self._around.in_cluster:
            raise CommandError("ERR Can not run script on cluster, 'no-cluster' flag is set.")
        if self._read_only and not traits.read_only:
            raise CommandError("ERR Can not execute a script with write flag using *_ro command.")
        if self._out_of_memory and not traits.read_only:
            raise CommandError(
                "OOM allow-oom flag is not set on the script, can not run it when used memory > 'maxmemory'"
            )

    def _admit(self, args: list[bytes]) -> Command:
        refusal = None
        try:
            command = self._around.dispatcher.admit(self.client, args)
        except CommandError as error:
            command, refusal = self._resolved(args), None if self._replaying else error
        if command.has(_NOSCRIPT) and not self._is_excused(command):
            raise CommandError("ERR This Redis command is not allowed from script")
        if refusal and refusal.code == "MASTERDOWN":
            raise CommandError("ERR Can not execute the command on a stale replica")
        if refusal and refusal.code not in _NO_WRITES_NOW:
            raise refusal
        if self._read_only and command.has(_CHANGES_ANYTHING):
            raise CommandError("ERR Write commands are not allowed from read-only scripts.")
        if refusal and not self.wrote:
            raise refusal
        if refusal:
            self._around.dispatcher.recheck(self.client, command, args, Stage.KEY_IN_FLIGHT)
        if self._out_of_memory and not self.wrote and command.has(_DENYOOM):
            raise CommandError(OUT_OF_MEMORY)
        if self._keeps_slot:
            self._check_slot(command.keys(args))
        return command

    def _is_excused(self, command: Command) -> bool:
        # Never the scripting commands: they would enter or close the Lua state that is running.
        return self._around.allows_any_command and "scripting" not in command.declaration.categories

    def _resolved(self, args: list[bytes]) -> Command:
        """The command of a request that was refused, unless its name or its length was the reason."""
        command = self.client.command
        if command is None:
            raise CommandError("ERR Unknown Redis command called from script")
        if len(args) < abs(arity := command.declaration.arity) or 0 < arity < len(args):
            raise CommandError("ERR Wrong number of args calling Redis command from script")
        if len(args) > command.declaration.most_words:
            raise wrong_arity(command.name)
        return command

    def _check_slot(self, keys: list[bytes]) -> None:
        if keys:
            slot = key_slot(keys[0])
            if self._slot not in (None, slot):
                raise CommandError("ERR Script attempted to access keys that do not hash to the same slot")
            self._slot = slot
