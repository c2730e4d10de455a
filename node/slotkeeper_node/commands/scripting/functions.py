"""FCALL and FUNCTION."""

from slotkeeper_node.commands.scripting.calls import READING, WRITING, keys_and_args
from slotkeeper_node.commands.subcommands import bad_subcommand
from slotkeeper_node.commands.tips import ANY_ORDER, ON_ANY_SHARD, ON_EVERY_SHARD, REPORT_OF_EVERY_SHARD
from slotkeeper_node.config.glob import matcher
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.errors import PayloadError, RdbError
from slotkeeper_node.persistence.payload import dump_functions, restore_functions
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.protocol.replies import OK, Members, Reply
from slotkeeper_node.scripting.flags import FLAGS_BY_NAME
from slotkeeper_node.scripting.functions import Functions
from slotkeeper_node.scripting.library import Function, Library, portable
from slotkeeper_node.scripting.runner import Runner, busy_error

FUNCTION = Container("function", "Manages function libraries.", help_traits="@scripting")

_ENGINE = b"LUA"


class FunctionCommands:
    def __init__(self, functions: Functions, runner: Runner) -> None:
        self._functions = functions
        self._runner = runner

    def _fcall_flags(self, args: list[bytes], flags: int) -> int:
        function = self._functions.find(args[1])
        return function.traits.request_flags(flags) if function else flags

    @command(*WRITING, refine_flags=_fcall_flags)
    @command(
        *READING, name="fcall_ro", summary="Calls a function that only reads.", refine_flags=_fcall_flags
    )
    def fcall(self, client: Client, name: bytes, key_count: bytes, *keys_then_args: bytes) -> Reply:
        """Calls a function."""
        if (function := self._functions.find(name)) is None:
            raise CommandError("ERR Function not found")
        keys, args = keys_and_args(key_count, keys_then_args, "ERR Bad number of keys provided")
        return self._functions.run(function, client, keys, args)

    @command("noscript write denyoom @scripting", name="function|load", arity=-3, tips=ON_EVERY_SHARD)
    def load(self, client: Client, *replace_and_code: bytes) -> Reply:
        """Adds a library or, with REPLACE, replaces it."""
        *options, code = replace_and_code
        for option in options:
            if option.upper() != b"REPLACE":
                raise CommandError(f"ERR Unknown option given: {as_text(option)}")
        (name,) = self._functions.add([code], replace=bool(options), hurried=not client.db.access.replaying)
        client.propagate_verbatim()
        client.propagate(*client.args[:-1], portable(code))
        return name

    @command("noscript write @scripting", name="function|delete", tips=ON_EVERY_SHARD)
    def delete(self, client: Client, name: bytes) -> Reply:
        """Removes a library."""
        if not self._functions.remove(name):
            raise CommandError("ERR Library not found")
        client.propagate_verbatim()
        return OK

    @command("noscript write @scripting", name="function|flush", tips=ON_EVERY_SHARD)
    def flush(self, client: Client, *mode: bytes) -> Reply:
        """Removes every library."""
        if len(mode) > 1:
            raise bad_subcommand(client.args)
        if mode and mode[0].upper() not in (b"SYNC", b"ASYNC"):
            raise CommandError("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")
        self._functions.install(self._functions.prepare([]))
        client.propagate_verbatim()
        return OK

    @command("noscript @scripting", name="function|dump")
    def dump(self, _client: Client) -> Reply:
        """Serializes every library."""
        return dump_functions(self._functions.codes())

    @command("noscript write denyoom @scripting", name="function|restore", tips=ON_EVERY_SHARD)
    def restore(self, client: Client, payload: bytes, *options: bytes) -> Reply:
        """Loads the libraries of a FUNCTION DUMP."""
        if len(options) > 1:
            raise bad_subcommand(client.args)
        policy = options[0].upper() if options else b"APPEND"
        if policy not in (b"FLUSH", b"APPEND", b"REPLACE"):
            raise CommandError(
                "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE."
            )
        codes, hurried = _libraries_in(payload), not client.db.access.replaying
        if policy == b"FLUSH":
            self._functions.install(self._functions.prepare(codes, hurried=hurried))
        else:
            self._functions.add(codes, replace=policy == b"REPLACE", hurried=hurried, restoring=True)
        client.propagate_verbatim()
        # A replica would drop a payload whose version is newer than its own.
        client.propagate(*client.args[:2], dump_functions(map(portable, codes)), *options)
        return OK

    @command("noscript @scripting", name="function|list", tips=ANY_ORDER)
    def list_libraries(self, _client: Client, *options: bytes) -> Reply:
        """Lists libraries and their functions."""
        with_code, pattern = False, None
        words = iter(options)
        for word in words:
            if word.upper() == b"WITHCODE" and not with_code:
                with_code = True
            elif word.upper() != b"LIBRARYNAME" or pattern is not None:
                raise CommandError(f"ERR Unknown argument {as_text(word)}")
            elif (pattern := next(words, None)) is None:
                raise CommandError("ERR library name argument was not given")
        matches = matcher(b"*" if pattern is None else pattern, nocase=True)
        return [
            _describe(library, with_code) for library in self._functions.libraries if matches(library.name)
        ]

    @command(
        "noscript allow_busy @scripting",
        name="function|stats",
        tips=REPORT_OF_EVERY_SHARD,
    )
    def stats(self, _client: Client) -> Reply:
        """Shows the running function, and how many are loaded."""
        running: Reply = None
        if run := self._runner.current:
            if run.is_eval:
                raise busy_error(run)
            duration = int((HOST.clock.monotonic() - run.started) * 1000)
            running = {b"name": run.name, b"command": run.request, b"duration_ms": duration}
        counts = {
            b"libraries_count": len(self._functions.libraries),
            b"functions_count": self._functions.function_count,
        }
        return {b"running_script": running, b"engines": {_ENGINE: counts}}

    @command("noscript allow_busy @scripting", name="function|kill", tips=ON_ANY_SHARD)
    def kill(self, _client: Client) -> Reply:
        """Stops a slow function that has not written."""
        self._runner.kill(is_eval=False)
        return OK


def _libraries_in(payload: bytes) -> list[bytes]:
    try:
        return restore_functions(payload)
    except PayloadError:
        raise CommandError("ERR DUMP payload version or checksum are wrong") from None
    except RdbError as error:
        raise CommandError(f"ERR failed loading the given functions payload: {error}") from None


def _describe(library: Library, with_code: bool) -> Reply:
    return {
        b"library_name": library.name,
        b"engine": _ENGINE,
        b"functions": [_describe_function(function) for function in library.functions.values()],
        **({b"library_code": library.code} if with_code else {}),
    }


def _describe_function(function: Function) -> Reply:
    flags = Members(name.decode() for name, flag in FLAGS_BY_NAME.items() if flag in function.traits.flags)
    return {b"name": function.name, b"description": function.description, b"flags": flags}
