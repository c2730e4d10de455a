"""Runs a node in this process, from its settings to its exit."""

import asyncio
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import uvloop

from slotkeeper_node import BANNER
from slotkeeper_node.commands.shutdown import ShutdownRequest
from slotkeeper_node.config.loader import load_settings
from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options import general
from slotkeeper_node.config.options.network import MAXCLIENTS, PORT
from slotkeeper_node.config.options.tls import TLS_PORT
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.server import process
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.lifecycle import StartupError
from slotkeeper_node.server.logs import LineFormat, start_logging
from slotkeeper_node.server.node import assemble

log = logging.getLogger(__name__)


def run(arguments: list[str]) -> int:
    try:
        _run(load_settings(arguments))
    except (ConfigError, StartupError) as error:
        print(f"slotkeeper-server: {error}", file=sys.stderr)
        return 1
    return 0


def _run(settings: Settings) -> None:
    settings.watch(general.DIR, _enter)
    line_format = start_logging(settings)
    settings.watch(MAXCLIENTS, process.allow_connections)
    supervisor = process.find_supervisor(settings[general.SUPERVISED])
    detach = process.daemonize() if settings[general.DAEMONIZE] and not supervisor else None
    try:
        uvloop.run(_serve(settings, line_format, supervisor, detach))
    except Exception as error:
        # A daemon's standard error goes nowhere.
        if settings[general.LOGFILE]:
            log.error("Exiting: %s", error, exc_info=not isinstance(error, ConfigError | StartupError))
        raise
    log.info("Exiting")


async def _serve(
    settings: Settings, line_format: LineFormat, supervisor: str | None, detach: Callable[[], None] | None
) -> None:
    parts = assemble(settings)
    lifecycle = parts.lifecycle
    line_format.role = partial(_role, parts)
    log.info(
        "%s: %s mode, port %d, PID: %d",
        BANNER,
        parts.mode,
        settings[PORT] or settings[TLS_PORT],
        os.getpid(),
    )
    _handle_signals(parts)
    parts.info.add("server", lambda: {"process_supervised": supervisor or "no"})
    if name := settings[general.PIDFILE]:
        lifecycle.on_exit.enter_context(process.pid_file(settings[general.DIR] / name))
    if supervisor:
        lifecycle.on_ready.append(partial(process.announce_ready, supervisor))
    if detach:
        detach()
    # What exists now lives for good, so the cycle collector need never walk it.
    gc.freeze()
    gc.enable()
    await lifecycle.run()


def _handle_signals(parts: CommonParts) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    endings = {signal.SIGTERM: general.SHUTDOWN_ON_SIGTERM, signal.SIGINT: general.SHUTDOWN_ON_SIGINT}

    def shut_down(number: signal.Signals) -> None:
        log.info("Received %s: shutting down", number.name)
        parts.lifecycle.shut_down(ShutdownRequest.of(parts.settings[endings[number]]))

    for number in endings:
        asyncio.get_running_loop().add_signal_handler(number, shut_down, number)


def _enter(folder: Path) -> None:
    try:
        os.chdir(folder)
    except OSError as error:
        raise ConfigError(f"Can't change to {folder}: {error.strerror}") from None


def _role(parts: CommonParts) -> str:
    if parts.mode == "sentinel":
        return "X"
    return "S" if parts.store.access.following else "M"
