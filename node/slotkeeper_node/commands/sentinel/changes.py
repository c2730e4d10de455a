"""The SENTINEL subcommands that change what a sentinel does. Each answers once the file is written."""

import asyncio
import os
from collections.abc import Iterator
from contextlib import suppress

from slotkeeper_node.commands.sentinel.host import CRASH_POINTS, TRAITS, Host, monitor_named
from slotkeeper_node.config.glob import matcher
from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options.general import LOGLEVEL
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.protocol.errors import CommandError, as_bytes, as_text
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.sentinel.core import Sentinel
from slotkeeper_node.sentinel.directives import start_monitoring
from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.sentinel.options import (
    GLOBAL_SETTINGS,
    PRIMARY_ALIASES,
    PRIMARY_SETTINGS,
    TIMING_SETTINGS,
    Setting,
)
from slotkeeper_node.sentinel.selection import best_replica

_SCRIPTS = {"notification-script": "Notification", "client-reconfig-script": "Client reconfiguration"}
_CHANGEABLE = {name: setting for name, setting in GLOBAL_SETTINGS.items() if name != "deny-scripts-reconfig"}
_LOOKUP_SECONDS = 5


def check_script(option: str, path: str) -> None:
    if path and ("\0" in path or not os.access(path, os.X_OK)):
        raise ConfigError(f"{_SCRIPTS[option]} script seems non existing or non executable")


class SentinelChanges:
    def __init__(self, sentinel: Sentinel, host: Host, settings: Settings) -> None:
        self._settings = settings
        self._sentinel = sentinel
        self._context = sentinel.context
        self._host = host

    @command(TRAITS, name="sentinel|monitor")
    async def monitor(self, _client: Client, name: bytes, host: bytes, port: bytes, quorum: bytes) -> Reply:
        """Starts watching a primary."""
        quorum_number = parse_integer(quorum, "ERR Invalid quorum")
        parse_integer(port, "ERR Invalid port")
        if quorum_number > 0 and not await self._resolves(as_text(host)):
            raise CommandError("ERR Invalid IP address or hostname specified")
        try:
            group = start_monitoring(self._sentinel, *map(as_text, (name, host, port, quorum))).group
        except ConfigError as error:
            raise CommandError(f"ERR {error}") from None
        group.announce("+monitor", group.primary, "quorum", group.options.quorum)
        return await self._saved()

    @command(TRAITS, name="sentinel|remove")
    async def remove(self, _client: Client, name: bytes) -> Reply:
        """Stops watching a primary."""
        self._sentinel.remove(monitor_named(self._sentinel, name).group.name)
        return await self._saved()

    @command(TRAITS, name="sentinel|reset")
    async def reset(self, _client: Client, pattern: bytes) -> Reply:
        """Forgets the replicas and sentinels of the primaries whose names match."""
        matches = matcher(pattern)
        monitors = [monitor for name, monitor in self._sentinel.monitors.items() if matches(as_bytes(name))]
        for monitor in monitors:
            monitor.reset()
        await self._host.save()
        return len(monitors)

    @command(TRAITS, name="sentinel|failover")
    def failover(self, _client: Client, name: bytes) -> Reply:
        """Promotes a replica without asking the other sentinels."""
        monitor = monitor_named(self._sentinel, name)
        if monitor.failover:
            raise CommandError("INPROG Failover already in progress")
        if best_replica(monitor.group) is None:
            raise CommandError("NOGOODSLAVE No suitable replica to promote")
        monitor.start_failover(forced=True)
        self._host.flush()
        return OK

    @command(TRAITS, name="sentinel|flushconfig")
    async def flush_config(self, _client: Client) -> Reply:
        """Writes the configuration file."""
        return await self._saved()

    @command(TRAITS, name="sentinel|set", arity=-5)
    async def set_options(self, _client: Client, name: bytes, *settings: bytes) -> Reply:
        """Changes a primary's settings. Those before a bad one stay changed."""
        group = monitor_named(self._sentinel, name).group
        words = map(as_text, settings)
        try:
            for option in words:
                self._set(group, option, words)
        except CommandError:
            await self._saved()
            raise
        return await self._saved()

    @command(TRAITS, name="sentinel|config", arity=-4)
    async def config(self, _client: Client, action: bytes, *words: bytes) -> Reply:
        """With GET and patterns, shows this sentinel's own settings. With SET, changes all or none."""
        if action.upper() == b"GET":
            shown = {name: each.show(self._context.options) for name, each in _CHANGEABLE.items()}
            shown[LOGLEVEL.name] = self._settings[LOGLEVEL]
            return {
                as_bytes(name): as_bytes(value)
                for matches in (matcher(pattern, nocase=True) for pattern in words)
                for name, value in shown.items()
                if matches(as_bytes(name))
            }
        if action.upper() != b"SET" or len(words) < 2:
            raise CommandError(
                "ERR Only SENTINEL CONFIG GET <param> [<param> <param> ...] / "
                "SET <param> <value> [<param> <value> ...] are supported."
            )
        for name, value in _own_settings(map(as_text, words)).items():
            self._set_own(name, value)
        return await self._saved()

    @command(TRAITS, name="sentinel|debug")
    def debug(self, _client: Client, *settings: bytes) -> Reply:
        """Shows or changes the periods that a sentinel works by."""
        timings = self._context.timings
        if not settings:
            return {
                name.upper().encode(): each.show(timings).encode() for name, each in TIMING_SETTINGS.items()
            }
        words = map(as_text, settings)
        for option in words:
            _assign("DEBUG", TIMING_SETTINGS, timings, option, next(words, None))
        return OK

    @command(TRAITS, name="sentinel|simulate-failure", arity=-3)
    def simulate_failure(self, _client: Client, *points: bytes) -> Reply:
        """Makes this sentinel exit partway through the next failover that it leads."""
        self._host.fatal_events.clear()
        for point in map(bytes.lower, points):
            if point == b"help":
                return list(CRASH_POINTS)
            if point not in CRASH_POINTS:
                raise CommandError("ERR Unknown failure simulation specified")
            self._host.fatal_events.add(CRASH_POINTS[point])
        return OK

    async def _resolves(self, host: str) -> bool:
        with suppress(TimeoutError):
            usable = self._context.names.is_usable(host)
            return usable and bool(await asyncio.wait_for(self._host.resolve(host), _LOOKUP_SECONDS))
        return False

    async def _saved(self) -> Reply:
        self._context.outbox.save()
        if not await self._host.save():
            raise CommandError("ERR Failed to save config file. Check server logs.")
        return OK

    def _set(self, group: Group, option: str, words: Iterator[str]) -> None:
        name, value = option.lower(), next(words, None)
        if name == "rename-command" and value is not None and (new_name := next(words, None)) is not None:
            _rename(group, option, value, new_name)
            return
        if name in _SCRIPTS and value is not None:
            self._check_script_change(name, value)
        before = group.options.auth_user, group.options.auth_pass
        _assign("SET", PRIMARY_SETTINGS, group.options, PRIMARY_ALIASES.get(name, option), value)
        if before != (group.options.auth_user, group.options.auth_pass):
            for node in group.data_nodes:
                node.disconnect()
        group.announce("+set", group.primary, option, "******" if name == "auth-pass" else value)

    def _check_script_change(self, option: str, path: str) -> None:
        if self._context.options.deny_scripts_reconfig:
            raise CommandError(
                "ERR Reconfiguration of scripts path is denied for security reasons. Check the "
                "deny-scripts-reconfig configuration directive in your Sentinel configuration"
            )
        try:
            check_script(option, path)
        except ConfigError as error:
            raise CommandError(f"ERR {error}") from None

    def _set_own(self, name: str, value: str) -> None:
        if name == LOGLEVEL.name:
            self._settings.set(LOGLEVEL, LOGLEVEL.kind.parse(value))
        else:
            _CHANGEABLE[name].assign(self._context.options, value)
        if name in ("sentinel-user", "sentinel-pass"):
            for monitor in self._sentinel.monitors.values():
                for peer in monitor.group.peers.values():
                    peer.disconnect()


def _own_settings(words: Iterator[str]) -> dict[str, str]:
    """The pairs of SENTINEL CONFIG SET, once all of them are known to be good."""
    kinds = {name: each.kind for name, each in _CHANGEABLE.items()} | {LOGLEVEL.name: LOGLEVEL.kind}
    values: dict[str, str] = {}
    for option in words:
        if (name := option.lower()) not in kinds or name in values:
            fault = "Duplicate" if name in values else "Invalid"
            raise CommandError(f"ERR {fault} argument '{option}' to SENTINEL CONFIG SET")
        if (value := next(words, None)) is None:
            raise CommandError(f"ERR Missing argument '{option}' value")
        try:
            kinds[name].parse(value)
        except ConfigError:
            raise CommandError(f"ERR Invalid value '{value}' to SENTINEL CONFIG SET '{option}'") from None
        values[name] = value
    return values


def _assign(
    subcommand: str, settings: dict[str, Setting], target: object, option: str, value: str | None
) -> None:
    if value is None or option.lower() not in settings:
        raise CommandError(f"ERR Unknown option or number of arguments for SENTINEL {subcommand} '{option}'")
    try:
        settings[option.lower()].assign(target, value)
    except ConfigError:
        raise CommandError(f"ERR Invalid argument '{value}' for SENTINEL {subcommand} '{option}'") from None


def _rename(group: Group, option: str, usual_name: str, new_name: str) -> None:
    if not (usual_name and new_name):
        raise CommandError(f"ERR Invalid argument '' for SENTINEL SET '{option}'")
    group.ties.renamed[usual_name.upper()] = new_name
    if usual_name.upper() == new_name.upper():
        del group.ties.renamed[usual_name.upper()]
    group.announce("+set", group.primary, option, usual_name, new_name)
