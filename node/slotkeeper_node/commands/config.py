"""CONFIG: reading and changing options while the node runs."""

from collections.abc import Callable, Sequence
from typing import Any

from slotkeeper_node.acl.protection import is_enabled
from slotkeeper_node.commands.tips import ON_EVERY_NODE
from slotkeeper_node.config.catalog import find_option, options_by_name
from slotkeeper_node.config.glob import matcher
from slotkeeper_node.config.option import ConfigError, Option
from slotkeeper_node.config.options.general import ENABLE_PROTECTED_CONFIGS
from slotkeeper_node.config.rewrite import rewrite_file
from slotkeeper_node.config.settings import RefusedError, Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_bytes, as_text
from slotkeeper_node.protocol.replies import OK, Reply

CONFIG = Container("config", "Reads and changes options.")

_TRAITS = "admin noscript loading stale"


class ConfigCommands:
    def __init__(
        self, settings: Settings, is_loading: Callable[[], bool], on_reset: Sequence[Callable[[], None]]
    ) -> None:
        self._settings = settings
        self._is_loading = is_loading
        self._on_reset = on_reset

    @command(_TRAITS, name="config|get", arity=-3)
    def get(self, _client: Client, *patterns: bytes) -> Reply:
        """Gives the options whose names match."""
        found: dict[bytes, Option[Any]] = {}
        for pattern in patterns:
            found |= _matching(pattern)
        return {name: as_bytes(option.kind.render(self._settings[option])) for name, option in found.items()}

    @command(_TRAITS, name="config|set", arity=-4, tips=ON_EVERY_NODE)
    def set(self, client: Client, *options_and_values: bytes) -> Reply:
        """Changes several options, all or none."""
        if len(options_and_values) % 2:
            raise CommandError(SYNTAX)
        words = list(map(as_text, options_and_values))
        names: dict[Option[Any], str] = {}
        for name in words[::2]:
            option = self._changeable(client, name)
            if option in names:
                raise _failure(name, "duplicate parameter")
            names[option] = name.lower()
        try:
            self._settings.update(dict(map(self._read, names, words[1::2])))
        except RefusedError as refusal:
            raise _failure(names[refusal.option], refusal) from None
        return OK

    @command(_TRAITS, name="config|rewrite", tips=ON_EVERY_NODE)
    def rewrite(self, _client: Client) -> Reply:
        """Writes the current options into the configuration file."""
        try:
            rewrite_file(self._settings)
        except ConfigError as error:
            raise CommandError(f"ERR {error}") from None
        return OK

    @command(_TRAITS, name="config|resetstat", tips=ON_EVERY_NODE)
    def reset_statistics(self, _client: Client) -> Reply:
        """Zeroes the counters that INFO shows."""
        for reset in self._on_reset:
            reset()
        return OK

    def _changeable(self, client: Client, name: str) -> Option[Any]:
        if (option := find_option(name)) is None:
            raise CommandError(f"ERR Unknown option or number of arguments for CONFIG SET - '{name}'")
        if not option.mutable:
            raise _failure(name, "can't set immutable config")
        if option.protected and not is_enabled(self._settings, ENABLE_PROTECTED_CONFIGS, client):
            raise _failure(name, "can't set protected config")
        if option.deny_loading and self._is_loading():
            raise CommandError("LOADING Redis is loading the dataset in memory")
        return option

    def _read(self, option: Option[Any], text: str) -> tuple[Option[Any], object]:
        try:
            return option, option.kind.update(self._settings[option], text)
        except ConfigError as error:
            raise RefusedError(option, str(error)) from None


def _matching(pattern: bytes) -> dict[bytes, Option[Any]]:
    if option := find_option(as_text(pattern)):
        return {pattern: option}
    if not any(special in pattern for special in b"*?["):
        return {}
    matches = matcher(pattern, nocase=True)
    named = ((name.encode(), option) for name, option in options_by_name().items())
    return {name: option for name, option in named if matches(name) and not option.hidden}


def _failure(name: str, reason: object) -> CommandError:
    return CommandError(f"ERR CONFIG SET failed (possibly related to argument '{name}') - {reason}")
