"""Wires up Lua scripts and functions."""

from dataclasses import dataclass
from functools import partial

from slotkeeper_node.commands.info import Fields, human_size
from slotkeeper_node.commands.scripting.eval import ScriptCommands
from slotkeeper_node.commands.scripting.functions import FunctionCommands
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.scripting.functions import Functions
from slotkeeper_node.scripting.run import Surroundings
from slotkeeper_node.scripting.runner import Runner
from slotkeeper_node.scripting.scripts import Scripts
from slotkeeper_node.server.common_parts import CommonParts


@dataclass(frozen=True)
class Scripting:
    scripts: Scripts
    functions: Functions


def install_scripting(parts: CommonParts) -> Scripting:
    client = Client(Origin.SCRIPT, parts.journal, parts.store.databases[0])
    around = Surroundings(parts.dispatcher, client, parts.memory, in_cluster=parts.mode == "cluster")
    runner = Runner(parts.settings, around)
    scripting = Scripting(Scripts(runner), Functions(runner))
    parts.commands.register(
        ScriptCommands(scripting.scripts, runner), FunctionCommands(scripting.functions, runner)
    )
    parts.info.add("memory", partial(_memory, scripting))
    parts.info.add("stats", lambda: {"evicted_scripts": scripting.scripts.evicted})
    parts.info.on_reset.append(partial(setattr, scripting.scripts, "evicted", 0))

    def set_disable_deny_scripts(_client: Client, flag: bytes) -> Reply:
        """Lets scripts call the commands that are flagged noscript, or stops that."""
        around.allows_any_command = parse_integer(flag) != 0
        return OK

    parts.debug.add("set-disable-deny-scripts", set_disable_deny_scripts)
    return scripting


def _memory(scripting: Scripting) -> Fields:
    scripts, functions = scripting.scripts, scripting.functions
    lua, sources = scripts.lua_memory + functions.lua_memory, scripts.source_memory + functions.source_memory
    return {
        "used_memory_lua": scripts.lua_memory,
        "used_memory_vm_eval": scripts.lua_memory,
        "used_memory_lua_human": human_size(scripts.lua_memory),
        "used_memory_scripts_eval": scripts.source_memory,
        "number_of_cached_scripts": len(scripts),
        "number_of_functions": functions.function_count,
        "number_of_libraries": len(functions.libraries),
        "used_memory_vm_functions": functions.lua_memory,
        "used_memory_vm_total": lua,
        "used_memory_vm_total_human": human_size(lua),
        "used_memory_functions": functions.source_memory,
        "used_memory_scripts": sources,
        "used_memory_scripts_human": human_size(sources),
    }
