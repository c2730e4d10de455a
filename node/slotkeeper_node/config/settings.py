"""The current value of every option, and who wants to hear of changes."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from slotkeeper_node.config.option import ConfigError, Option

T = TypeVar("T")

log = logging.getLogger(__name__)


class Directive(NamedTuple):
    """One line of configuration: its first word in lower case, the rest, and where it stood."""

    name: str
    args: tuple[str, ...]
    origin: str

    @property
    def source(self) -> str:
        return self.origin.rpartition(", line ")[0] or self.origin

    def error(self, problem: object) -> ConfigError:
        return ConfigError(f"{self.origin}: {problem}")


class RefusedError(ConfigError):
    """The new value of `option` was refused."""

    def __init__(self, option: Option[Any], reason: str) -> None:
        super().__init__(reason)
        self.option = option


class Settings:
    def __init__(self, values: Mapping[Option[Any], Any] | None = None, *, file: Path | None = None) -> None:
        self.file = file
        self.sentinel_mode = False
        # The lines that are not options (`user`, `rename-command`, `sentinel`), by their first word.
        self.directives: defaultdict[str, list[Directive]] = defaultdict(list)
        # For CONFIG REWRITE: first word -> the arguments of each line that should stand in the file now.
        self.line_sources: dict[str, Callable[[], Iterable[Iterable[str]]]] = {}
        self._values = dict(values or {})
        self._watchers: defaultdict[Option[Any], list[Callable[[Any], object]]] = defaultdict(list)

    def __getitem__(self, option: Option[T]) -> T:
        value: T = self._values.get(option, option.default)
        return value

    def is_set(self, option: Option[Any]) -> bool:
        """Whether the option was given a value, even one equal to its default."""
        return option in self._values

    def watch(self, option: Option[T], callback: Callable[[T], object]) -> None:
        """Call back now and after every change. Raising ConfigError refuses the change."""
        self._watchers[option].append(callback)
        callback(self[option])

    def watch_all(self, options: Iterable[Option[Any]], callback: Callable[[], object]) -> None:
        """For a part that reads several options itself, and only needs to know when."""
        for option in options:
            self.watch(option, lambda _: callback())

    def set(self, option: Option[T], value: T) -> None:
        self.update({option: value})

    def update(self, values: Mapping[Option[Any], Any]) -> None:
        """Change all of `values` or none. Watchers run once every new value is in place."""
        before = dict(self._values)
        changed = [option for option, value in values.items() if option.reapply or value != self[option]]
        changed.sort(key=lambda option: option.irreversible)
        self._values.update(values)
        for position, option in enumerate(changed):
            try:
                self._announce(option)
            except ConfigError as error:
                self._values = before
                self._announce_restored(changed[: position + 1])
                raise RefusedError(option, str(error)) from error

    def _announce(self, option: Option[Any]) -> None:
        for callback in self._watchers[option]:
            callback(self[option])

    def _announce_restored(self, options: list[Option[Any]]) -> None:
        for option in options:
            try:
                self._announce(option)
            except ConfigError as error:
                log.warning("Could not return to the previous %s: %s", option.name, error)
