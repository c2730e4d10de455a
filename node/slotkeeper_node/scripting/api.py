"""The `redis` table that scripts see."""

import hashlib
import logging
from typing import Any, NoReturn

from slotkeeper_node import REDIS_VERSION
from slotkeeper_node.dispatch.flags import Audience
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.scripting.errors import error_table
from slotkeeper_node.scripting.libraries.arguments import as_number, as_string
from slotkeeper_node.scripting.lua.machine import LuaValue
from slotkeeper_node.scripting.lua.replies import from_reply, to_request
from slotkeeper_node.scripting.lua.values import LuaError
from slotkeeper_node.scripting.run import Run
from slotkeeper_node.scripting.supervisor import Supervisor

log = logging.getLogger(__name__)

_LOG_LEVELS = {
    "DEBUG": logging.DEBUG,
    "VERBOSE": logging.DEBUG,
    "NOTICE": logging.INFO,
    "WARNING": logging.WARNING,
}
_WRONG_ARGUMENTS = "ERR wrong number or type of arguments"


def fail(problem: str) -> NoReturn:
    raise LuaError(error_table(f"ERR {problem}"))


def basic_api() -> dict[str, Any]:
    """The part that is also there while a function library loads."""
    version_number = int.from_bytes(map(int, REDIS_VERSION.split(".")))
    levels = {f"LOG_{name}": number for number, name in enumerate(_LOG_LEVELS)}
    return {"log": _log, "REDIS_VERSION": REDIS_VERSION, "REDIS_VERSION_NUM": version_number, **levels}


EVAL_ONLY_API = {
    "replicate_commands": lambda *_: True,  # Effects are what is replicated in any case.
    # With no debugger attached, these do nothing in Redis either.
    "breakpoint": lambda *_: False,
    "debug": lambda *_: (),
}


class Api:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor

    def table(self) -> dict[str, Any]:
        return basic_api() | {
            "call": self._call,
            "pcall": self._protected_call,
            "setresp": self._set_protocol,
            "set_repl": self._set_audience,
            "acl_check_cmd": self._is_permitted,
            "sha1hex": _sha1,
            "error_reply": _error_reply,
            "status_reply": _status_reply,
            "REPL_NONE": 0,
            "REPL_AOF": Audience.LOG.value,
            "REPL_SLAVE": Audience.REPLICAS.value,
            "REPL_REPLICA": Audience.REPLICAS.value,
            "REPL_ALL": Audience.ALL.value,
        }

    def _run(self) -> Run:
        return self._supervisor.current or fail("This function can only be called inside a script invocation")

    def _call(self, *args: LuaValue) -> Any:
        run = self._run()
        reply = run.call(_request(args))
        if isinstance(reply, CommandError):
            raise LuaError(from_reply(reply, 2))
        return from_reply(reply, run.client.protocol)

    def _protected_call(self, *args: LuaValue) -> Any:
        try:
            return self._call(*args)
        except LuaError as error:
            return error.value

    def _set_protocol(self, *args: LuaValue) -> tuple[()]:
        if len(args) != 1:
            fail("redis.setresp() requires one argument.")
        protocol = as_number(args[0])
        if protocol is None or not 2 <= protocol < 4:
            fail("RESP version must be 2 or 3.")
        self._run().client.protocol = int(protocol)
        return ()

    def _set_audience(self, *args: LuaValue) -> tuple[()]:
        if len(args) != 1:
            fail("redis.set_repl() requires one argument.")
        audience = as_number(args[0]) or 0
        if not 0 <= audience < 4:
            fail("Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
        run = self._run()
        run.client.audience = int(audience) & run.caller.audience
        return ()

    def _is_permitted(self, *args: LuaValue) -> bool:
        try:
            return self._run().is_permitted(_request(args))
        except CommandError:
            fail("Invalid command passed to redis.acl_check_cmd()")


def _request(args: tuple[LuaValue, ...]) -> list[bytes]:
    if not args:
        fail("Please specify at least one argument for this redis lib call")
    return to_request(args) or fail("Lua redis lib command arguments must be strings or integers")


def _sha1(*args: LuaValue) -> str:
    if len(args) != 1:
        fail("wrong number of arguments")
    return hashlib.sha1(as_string(args[0]) or b"", usedforsecurity=False).hexdigest()


def _error_reply(*args: LuaValue) -> object:
    match args:
        case [bytes(message)]:
            return error_table(as_text(message.partition(b"\0")[0]).removeprefix("-"))
    return error_table(_WRONG_ARGUMENTS)


def _status_reply(*args: LuaValue) -> object:
    match args:
        case [bytes(status)]:
            return {b"ok": status}
    return error_table(_WRONG_ARGUMENTS)


def _log(*args: LuaValue) -> tuple[()]:
    if len(args) < 2:
        fail("redis.log() requires two arguments or more.")
    if (level := as_number(args[0])) is None:
        fail("First argument must be a number (log level).")
    if not 0 <= level < len(_LOG_LEVELS):
        fail("Invalid log level.")
    message = b" ".join(word for word in map(as_string, args[1:]) if word is not None)
    # A line break would let a script forge lines of the log.
    one_line = message.decode("utf-8", "backslashreplace").replace("\r", "\\r").replace("\n", "\\n")
    log.log(list(_LOG_LEVELS.values())[int(level)], "%s", one_line)
    return ()
