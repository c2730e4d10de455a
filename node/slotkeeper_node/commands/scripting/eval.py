"""EVAL, EVALSHA and SCRIPT."""

from slotkeeper_node.commands.scripting.calls import READING, WRITING, keys_and_args
from slotkeeper_node.commands.tips import ON_ANY_SHARD, ON_EVERY_NODE
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.scripting.flags import parse_script
from slotkeeper_node.scripting.runner import Runner
from slotkeeper_node.scripting.scripts import Scripts

SCRIPT = Container("script", "Manages the script cache.", help_traits="@scripting")

_NO_SCRIPT = "NOSCRIPT No matching script. Please use EVAL."
_SHA_LENGTH = 40


class ScriptCommands:
    def __init__(self, scripts: Scripts, runner: Runner) -> None:
        self._scripts = scripts
        self._runner = runner

    def _eval_flags(self, args: list[bytes], flags: int) -> int:
        try:
            return parse_script(args[1])[0].request_flags(flags)
        except CommandError:
            return flags

    def _evalsha_flags(self, args: list[bytes], flags: int) -> int:
        script = self._scripts.find(args[1])
        return script.traits.request_flags(flags) if script else flags

    @command(*WRITING, refine_flags=_eval_flags)
    @command(*READING, name="eval_ro", summary="Runs a Lua script that only reads.", refine_flags=_eval_flags)
    def eval(self, client: Client, source: bytes, key_count: bytes, *keys_then_args: bytes) -> Reply:
        """Runs a Lua script."""
        keys, args = keys_and_args(key_count, keys_then_args)
        return self._scripts.run(self._scripts.load(source, lasting=False), client, keys, args)

    @command(*WRITING, refine_flags=_evalsha_flags)
    @command(
        *READING,
        name="evalsha_ro",
        summary="Runs a cached Lua script that only reads.",
        refine_flags=_evalsha_flags,
    )
    def evalsha(self, client: Client, sha: bytes, key_count: bytes, *keys_then_args: bytes) -> Reply:
        """Runs a cached Lua script."""
        if len(sha) != _SHA_LENGTH:
            raise CommandError(_NO_SCRIPT)
        keys, args = keys_and_args(key_count, keys_then_args)
        if (script := self._scripts.find(sha)) is None:
            raise CommandError(_NO_SCRIPT)
        return self._scripts.run(script, client, keys, args)

    @command("noscript stale @scripting", name="script|load", tips=ON_EVERY_NODE)
    def load(self, _client: Client, source: bytes) -> Reply:
        """Caches a script and returns its SHA-1."""
        return self._scripts.load(source).sha

    @command(
        "noscript @scripting",
        name="script|exists",
        arity=-3,
        tips="request_policy:all_shards response_policy:agg_logical_and",
    )
    def exists(self, _client: Client, *shas: bytes) -> Reply:
        """Tells which of these scripts are cached."""
        return [int(self._scripts.find(sha) is not None) for sha in shas]

    @command("noscript @scripting", name="script|flush", tips=ON_EVERY_NODE)
    def flush(self, _client: Client, *mode: bytes) -> Reply:
        """Empties the script cache."""
        if [word.upper() for word in mode] not in ([], [b"SYNC"], [b"ASYNC"]):
            raise CommandError("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
        self._scripts.flush()
        return OK

    @command("noscript allow_busy @scripting", name="script|kill", tips=ON_ANY_SHARD)
    def kill(self, _client: Client) -> Reply:
        """Stops a slow script that has not written."""
        self._runner.kill(is_eval=True)
        return OK

    @command("noscript @scripting", name="script|debug")
    def debug(self, _client: Client, mode: bytes) -> Reply:
        """Accepts only NO: there is no Lua debugger."""
        if mode.upper() in (b"YES", b"SYNC"):
            raise CommandError("ERR Slotkeeper has no Lua debugger")
        if mode.upper() != b"NO":
            raise CommandError("ERR Use SCRIPT DEBUG YES/SYNC/NO")
        return OK
