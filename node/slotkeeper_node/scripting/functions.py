"""The function libraries, which are part of the data: saved, logged and replicated with the keys."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.scripting.library import Function, Library, parse_library, portable
from slotkeeper_node.scripting.runner import Runner
from slotkeeper_node.store.memory import charge

if TYPE_CHECKING:
    from slotkeeper_node.scripting.interpreter import Interpreter


@dataclass
class Catalog:
    """Libraries, and the Lua state in which they were loaded."""

    interpreter: "Interpreter | None" = None
    libraries: dict[bytes, Library] = field(default_factory=dict)
    functions: dict[bytes, Function] = field(default_factory=dict)

    def add(self, library: Library) -> None:
        for key, function in library.functions.items():
            if key in self.functions:
                raise CommandError(f"ERR Function {as_text(function.name)} already exists")
        self.libraries[library.name] = library
        self.functions |= library.functions

    def remove(self, name: bytes) -> bool:
        library = self.libraries.pop(name, None)
        for key in library.functions if library else ():
            del self.functions[key]
        return library is not None


class Functions:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._catalog = Catalog()
        self.source_memory = 0

    @property
    def libraries(self) -> list[Library]:
        return list(self._catalog.libraries.values())

    @property
    def function_count(self) -> int:
        return len(self._catalog.functions)

    @property
    def lua_memory(self) -> int:
        return self._catalog.interpreter.memory_used if self._catalog.interpreter else 0

    def find(self, name: bytes) -> Function | None:
        return self._catalog.functions.get(name.lower())

    def run(self, function: Function, caller: Client, keys: list[bytes], args: list[bytes]) -> Reply:
        lua = self._lua(self._catalog)
        return self._runner.run(lua, function.callback, function.name, function.traits, caller, keys, args)

    def codes(self) -> list[bytes]:
        return [library.code for library in self.libraries]

    def prepare(self, codes: Iterable[bytes], *, hurried: bool = False) -> Catalog:
        """Loads libraries into a Lua state of their own, for `install`. Raises CommandError."""
        catalog = Catalog()
        for code in codes:
            catalog.add(self._load(catalog, code, hurried=hurried))
        return catalog

    def install(self, catalog: Catalog) -> None:
        """Replaces every library."""
        retired, self._catalog = self._catalog.interpreter, catalog
        if retired and retired is not catalog.interpreter:
            retired.close()
        size = sum(map(len, self.codes()))
        charge(size - self.source_memory)
        self.source_memory = size

    def add(
        self, codes: Iterable[bytes], *, replace: bool, hurried: bool, restoring: bool = False
    ) -> list[bytes]:
        """Adds all of these libraries or none, and returns their names."""
        live = self._catalog
        draft = Catalog(self._lua(live), dict(live.libraries), dict(live.functions))
        codes = list(codes)
        names = [parse_library(code)[0] for code in codes]
        for name in names:
            if replace:
                draft.remove(name)
            elif restoring and name in draft.libraries:
                raise CommandError(f"ERR Library {as_text(name)} already exists")
        for code in codes:
            draft.add(self._load(draft, code, hurried=hurried))
        self.install(draft)
        return names

    def remove(self, name: bytes) -> bool:
        removed = self._catalog.remove(name)
        self.install(self._catalog)
        return removed

    def _lua(self, catalog: Catalog) -> "Interpreter":
        if catalog.interpreter is None:
            catalog.interpreter = self._runner.new_interpreter(for_eval=False)
        return catalog.interpreter

    def _load(self, catalog: Catalog, code: bytes, *, hurried: bool) -> Library:
        code = portable(code)
        name, body = parse_library(code)
        if name in catalog.libraries:
            raise CommandError(f"ERR Library '{as_text(name)}' already exists")
        if not (functions := self._lua(catalog).load_library(body, hurried=hurried)):
            raise CommandError("ERR No functions registered")
        return Library(name, code, functions)
