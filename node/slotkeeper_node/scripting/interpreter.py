"""A sandboxed Lua state that compiles and runs scripts. Importing this module is what loads Lua."""

from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any, cast

from slotkeeper_node.host import HOST
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.scripting.api import EVAL_ONLY_API, Api, basic_api, fail
from slotkeeper_node.scripting.errors import client_error
from slotkeeper_node.scripting.libraries import bit, struct
from slotkeeper_node.scripting.libraries.arguments import as_string, string_at
from slotkeeper_node.scripting.libraries.cjson import Json, call_with_settings
from slotkeeper_node.scripting.libraries.cmsgpack import MessagePack
from slotkeeper_node.scripting.libraries.random import Random
from slotkeeper_node.scripting.library import Function
from slotkeeper_node.scripting.lua.machine import LuaValue, Machine, Reference, Table
from slotkeeper_node.scripting.lua.replies import to_reply
from slotkeeper_node.scripting.lua.values import OUT_OF_MEMORY, LibraryError, LuaError
from slotkeeper_node.scripting.registration import Registrar
from slotkeeper_node.scripting.run import Run
from slotkeeper_node.scripting.supervisor import Supervisor

_LOAD_SECONDS = 0.5


class Interpreter:
    def __init__(self, supervisor: Supervisor, *, for_eval: bool) -> None:
        self._supervisor = supervisor
        self._machine = machine = Machine()
        self._registrar = Registrar()
        host = {
            "compile": self._load_string,
            "is_interrupted": machine.is_interrupted,
            "cjson": partial(call_with_settings, machine),
        }
        libraries = {
            "redis": Api(supervisor).table() | (EVAL_ONLY_API if for_eval else {}),
            "cjson": Json(machine).library(),
            "cmsgpack": MessagePack(machine).library(),
            "struct": struct.LIBRARY,
            "bit": bit.LIBRARY,
            "math": Random().library(),
            "os": {"clock": lambda *_: HOST.clock.thread_time()},
        }
        loader_api = basic_api() | {"register_function": self._registrar.register}
        sandbox = machine.compile(files(__package__).joinpath("sandbox.lua").read_bytes(), b"@sandbox")
        entries = cast(Table, machine.call(sandbox, None, host, libraries, loader_api))
        machine.set_globals(cast(Table, entries.get(b"environment")))
        self._start, self._load, self._describe = (
            cast(Reference, entries.get(name))
            for name in (b"eval" if for_eval else b"fcall", b"load", b"describe")
        )

    @property
    def memory_used(self) -> int:
        return self._machine.memory_used

    def close(self) -> None:
        self._machine.close()

    def compile_script(self, body: bytes) -> Reference:
        return self._compile(body, b"@user_script", "Error compiling script (new function)")

    def load_library(self, body: bytes, *, hurried: bool) -> dict[bytes, Function]:
        """Runs a library's code and returns what it registered. If `hurried`, it gets half a second."""
        chunk = self._compile(body, b"@user_function", "Error compiling function")
        functions = self._registrar.functions = {}
        # Processor time, so that a busy machine does not fail a library that is quick.
        deadline = HOST.clock.thread_time() + _LOAD_SECONDS
        self._prepare(partial(_check_deadline, deadline) if hurried else None)
        try:
            self._machine.call(self._load, self._describe, chunk)
        except LuaError as error:
            raise CommandError(
                f"ERR Error registering functions: {self._explain(error.value).message}"
            ) from None
        finally:
            self._registrar.functions = None
        return functions

    def run(self, script: Reference, run: Run, keys: list[bytes], args: list[bytes]) -> Reply:
        self._prepare(self._tick)
        try:
            return to_reply(
                self._machine.call(self._start, self._describe, script, keys, args), run.client.protocol
            )
        except LuaError as error:
            return self._explain(error.value, run.name)
        except LibraryError as error:
            return self._explain(str(error).encode())

    def _prepare(self, on_tick: Callable[[], None] | None) -> None:
        self._machine.prepare(on_tick, self._supervisor.memory_limit)

    def _tick(self) -> None:
        if self._supervisor.tick():
            fail("Script killed by user with SCRIPT KILL...")

    def _compile(self, body: bytes, name: bytes, complaint: str) -> Reference:
        self._prepare(None)
        try:
            return self._machine.compile(body, name)
        except LuaError as error:
            raise CommandError(f"ERR {complaint}: {as_text(error.value)}") from None
        except LibraryError as error:
            raise CommandError(f"ERR {complaint}: {error}") from None

    def _load_string(self, *args: LuaValue) -> Any:
        source = string_at(args, 1)
        try:
            return self._machine.compile(
                source, string_at(args, 2) if args[1:] not in ((), (None,)) else source
            )
        except LuaError as error:
            return None, error.value

    def _explain(self, report: object, script_name: bytes = b"") -> CommandError:
        """`report` is what the sandbox's handler made of an error, or the error itself if it did not run."""
        match report:
            case Table():
                text = as_string(report.get(b"err")) or b"ERR the script raised a table with no 'err' field"
                source, line, counted = (report.get(name) for name in (b"source", b"line", b"counted"))
            case {b"err": str(message)}:
                return CommandError(message)
            case _:
                text = b"ERR " + (report if isinstance(report, bytes) else b"the script was stopped")
                source = line = counted = None
        if text.endswith(OUT_OF_MEMORY.encode()):
            self._machine.collect()
            text += b" within lua-memory-limit (%d bytes)" % self._machine.memory_limit
        if script_name and source:
            place = b"%b:%b" % (as_string(source) or b"", as_string(line) or b"")
            text = text.partition(b"\0")[0] + b" script: %b, on %b." % (script_name, place)
        return client_error(text, counted=counted is True)


def _check_deadline(deadline: float) -> None:
    if HOST.clock.thread_time() > deadline:
        fail("FUNCTION LOAD timeout")
