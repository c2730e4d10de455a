"""`slotkeeper up` without `--detach`: this process is the reconciler."""

import asyncio
import contextlib
import logging
import os
import signal
import sys
from collections.abc import Callable

from slotkeeper_operator.runtime.local import control
from slotkeeper_operator.runtime.local.control import ClusterError
from slotkeeper_operator.runtime.local.daemon import log_to, serve
from slotkeeper_operator.runtime.local.folder import Folder
from slotkeeper_operator.runtime.local.supervisor import stop_nodes


def run_in_foreground(folder: Folder, greet: Callable[[], None]) -> None:
    """`greet` waits, in a thread, until the cluster is ready, and says so."""
    if (lock := folder.reconciler.acquire()) is None:
        raise ClusterError(f"another `slotkeeper up` is starting the cluster in {folder.path}")
    os.write(lock, b"%d\n" % os.getpid())
    log_to(folder.log)

    async def run() -> None:
        loop, serving = asyncio.get_running_loop(), asyncio.create_task(serve(folder))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            loop.add_signal_handler(number, serving.cancel)
        loop.add_signal_handler(control.LEAVE_NODES, os._exit, 0)
        greeting = loop.run_in_executor(None, greet)
        try:
            await asyncio.wait([serving, greeting], return_when=asyncio.FIRST_COMPLETED)
            if greeting.done():
                greeting.result()
                print("Press Ctrl-C to stop it. Events follow.", flush=True)
                logging.getLogger().addHandler(logging.StreamHandler(sys.stdout))
            with contextlib.suppress(asyncio.CancelledError):
                await serving
        finally:
            serving.cancel()
            stop_nodes(folder, gracefully=True)
            # Releasing the lock also ends the greeting's wait.
            os.close(lock)
            await asyncio.gather(greeting, return_exceptions=True)

    asyncio.run(run())
