"""The `slotkeeper-server` program."""

import asyncio
import gc
import logging
import os
import signal
import sys

import uvloop

from slotkeeper_node.commands.shutdown import ShutdownRequest
from slotkeeper_node.config.loader import load_settings
from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options.general import DIR, SHUTDOWN_ON_SIGINT, SHUTDOWN_ON_SIGTERM
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.server.lifecycle import StartupError
from slotkeeper_node.server.node import assemble


def main() -> int:
    logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(process)d %(asctime)s %(message)s")
    try:
        settings = load_settings(sys.argv[1:])
        settings.watch(DIR, os.chdir)
        uvloop.run(_serve(settings))
    except (ConfigError, StartupError) as error:
        print(f"slotkeeper-server: {error}", file=sys.stderr)
        return 1
    return 0


async def _serve(settings: Settings) -> None:
    lifecycle = assemble(settings).lifecycle
    for number, option in ((signal.SIGTERM, SHUTDOWN_ON_SIGTERM), (signal.SIGINT, SHUTDOWN_ON_SIGINT)):
        asyncio.get_running_loop().add_signal_handler(
            number, lambda option: lifecycle.shut_down(ShutdownRequest.of(settings[option])), option
        )
    # What exists now lives for good, so the cycle collector need never walk it.
    gc.freeze()
    await lifecycle.run()
