"""The scripts that EVAL and SCRIPT LOAD have seen, by SHA-1."""

import hashlib
from typing import TYPE_CHECKING

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.scripting.flags import Traits, parse_script
from slotkeeper_node.scripting.runner import Runner
from slotkeeper_node.store.memory import charge

if TYPE_CHECKING:
    from slotkeeper_node.scripting.interpreter import Interpreter
    from slotkeeper_node.scripting.lua.machine import Reference

_SCRIPT_OVERHEAD = 250
# Clients that never load the same script twice must not use up Lua's memory. Sources stay, so EVALSHA works.
_MOST_COMPILED = 5000
# Of those that only EVAL has brought. What SCRIPT LOAD brings stays.
_MOST_EVICTABLE = 500


class Script:
    def __init__(self, sha: bytes, body: bytes, traits: Traits) -> None:
        self.sha, self.body, self.traits = sha, body, traits


class Scripts:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._by_sha: dict[bytes, Script] = {}
        self._compiled: dict[bytes, Reference] = {}
        self._interpreter: Interpreter | None = None
        # The least recently run come first.
        self._evictable: dict[bytes, None] = {}
        self.source_memory = self.evicted = 0

    def __len__(self) -> int:
        return len(self._by_sha)

    @property
    def lua_memory(self) -> int:
        return self._interpreter.memory_used if self._interpreter else 0

    def find(self, sha: bytes) -> Script | None:
        return self._by_sha.get(sha) or self._by_sha.get(sha.lower())

    def load(self, source: bytes, *, lasting: bool = True) -> Script:
        sha = hashlib.sha1(source, usedforsecurity=False).hexdigest().encode()
        if script := self._by_sha.get(sha):
            if lasting:
                self._evictable.pop(sha, None)
            return script
        traits, body = parse_script(source)
        script = Script(sha, body, traits)
        self._compile(script)
        self._by_sha[sha] = script
        self.source_memory += len(body) + _SCRIPT_OVERHEAD
        charge(len(body) + _SCRIPT_OVERHEAD)
        if not lasting:
            self._evictable[sha] = None
            if len(self._evictable) > _MOST_EVICTABLE:
                self._evict(next(iter(self._evictable)))
        return script

    def run(self, script: Script, caller: Client, keys: list[bytes], args: list[bytes]) -> Reply:
        if script.sha in self._evictable:
            self._evictable[script.sha] = self._evictable.pop(script.sha)
        chunk = self._compiled.get(script.sha) or self._compile(script)
        return self._runner.run(self._lua(), chunk, script.sha, script.traits, caller, keys, args)

    def flush(self) -> None:
        if self._interpreter:
            self._interpreter.close()
        charge(-self.source_memory)
        self._by_sha, self._compiled, self._interpreter, self.source_memory = {}, {}, None, 0
        self._evictable = {}

    def _evict(self, sha: bytes) -> None:
        size = len(self._by_sha.pop(sha).body) + _SCRIPT_OVERHEAD
        del self._evictable[sha]
        self._compiled.pop(sha, None)
        self.source_memory -= size
        self.evicted += 1
        charge(-size)

    def _lua(self) -> "Interpreter":
        if self._interpreter is None:
            self._interpreter = self._runner.new_interpreter(for_eval=True)
        return self._interpreter

    def _compile(self, script: Script) -> "Reference":
        if len(self._compiled) >= _MOST_COMPILED or self.lua_memory > self._runner.memory_limit // 2:
            self._compiled.clear()
        chunk = self._compiled[script.sha] = self._lua().compile_script(script.body)
        return chunk
