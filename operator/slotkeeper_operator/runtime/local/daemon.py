"""The process that supervises and reconciles a local cluster. Nodes go on when it ends."""

import argparse
import asyncio
import logging
import sys
from pathlib import Path

from slotkeeper_operator.reconciler import PassReport, Reconciler
from slotkeeper_operator.runtime.local.folder import Folder
from slotkeeper_operator.runtime.local.jobs import LocalJobs
from slotkeeper_operator.runtime.local.runtime import LocalRuntime
from slotkeeper_operator.runtime.local.supervisor import Supervisor, stop_nodes

_IDLE_INTERVAL = 1.0
_TENDING_INTERVAL = 0.1


async def serve(folder: Folder) -> None:
    """Runs until it is cancelled."""
    supervisor = Supervisor(folder)

    def tend(outcome: PassReport | None = None) -> None:
        if supervisor.tend():
            reconciler.wake()

    reconciler = Reconciler(LocalRuntime(folder), _IDLE_INTERVAL, on_pass=tend, jobs=LocalJobs(folder))
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(reconciler.run())
        seen = folder.last_saved()
        while True:
            await asyncio.sleep(_TENDING_INTERVAL)
            tend()
            if (saved := folder.last_saved()) != seen:
                seen = saved
                reconciler.wake()


async def _serve_while_input_is_open(folder: Folder) -> None:
    serving = asyncio.create_task(serve(folder))
    asyncio.get_running_loop().add_reader(sys.stdin, serving.cancel)
    await asyncio.wait([serving])
    if not serving.cancelled():
        serving.result()


def log_to(path: Path) -> None:
    logging.basicConfig(filename=path, level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tied", action="store_true", help="purge the cluster when standard input closes")
    arguments = parser.parse_args()
    folder = Folder(arguments.folder)
    log_to(folder.log)
    if arguments.tied:
        asyncio.run(_serve_while_input_is_open(folder))
        stop_nodes(folder, gracefully=False)
        folder.purge()
    else:
        asyncio.run(serve(folder))


if __name__ == "__main__":
    main()
