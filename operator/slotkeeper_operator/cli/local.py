"""What `up`, `scale`, `status` and `down` do, and print."""

import asyncio
import contextlib
import logging
import os
import signal
import sys
import time
from pathlib import Path

from slotkeeper_operator.runtime.local import control
from slotkeeper_operator.runtime.local.control import ClusterError
from slotkeeper_operator.runtime.local.documents import Secrets, read_manifest
from slotkeeper_operator.runtime.local.folder import Folder
from slotkeeper_operator.runtime.local.supervisor import stop_nodes
from slotkeeper_operator.spec import Manifest, Spec

_WATCH_INTERVAL = 1.0


def up(path: Path, file: Path | None, port: int | None, *, detach: bool) -> None:
    folder = Folder(path.resolve())
    fresh = not folder.exists()
    secrets: Secrets = {}
    if file:
        manifest, secrets = read_manifest(file)
    else:
        manifest = Manifest("demo", Spec()) if fresh else folder.manifest()
    generation = control.submit(folder, manifest, secrets, port)
    try:
        if detach or folder.reconciler.held:
            control.start_reconciler(folder)
            _await_and_show(folder, generation)
        else:
            _run_in_foreground(folder, generation)
    except ClusterError:
        if fresh:
            _abandon(folder)
        raise


def _abandon(folder: Folder) -> None:
    """A cluster that never formed holds nothing, and would only be in the way of the next try."""
    status = folder.status()
    if not (status and status.shard_count):
        control.stop(folder, purge=True)


def _await_and_show(folder: Folder, generation: int) -> None:
    from slotkeeper_operator.cli import display

    with display.progress() as show:
        status = control.wait_until_ready(folder, generation, show)
    display.summary(folder.manifest(), status)


def _run_in_foreground(folder: Folder, generation: int) -> None:
    from slotkeeper_operator.runtime.local.daemon import log_to, serve

    if (lock := folder.reconciler.acquire()) is None:
        raise ClusterError(f"another `slotkeeper up` is starting the cluster in {folder.path}")
    os.write(lock, b"%d\n" % os.getpid())
    log_to(folder.log)

    async def run() -> None:
        loop, serving = asyncio.get_running_loop(), asyncio.create_task(serve(folder))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            loop.add_signal_handler(number, serving.cancel)
        loop.add_signal_handler(control.LEAVE_NODES, os._exit, 0)
        greeting = loop.run_in_executor(None, _await_and_show, folder, generation)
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


def scale(path: Path, shards: int | None, replicas: int | None) -> None:
    folder = Folder(path.resolve())
    sizes = {"shards": shards, "replicasPerShard": replicas}
    if not (changes := {field: size for field, size in sizes.items() if size is not None}):
        raise ClusterError("say what to change: --shards N, --replicas N, or both")
    manifest = control.amended(control.current_manifest(folder), changes)
    if not folder.reconciler.held:
        raise ClusterError(f"the cluster in {folder.path} is stopped. Start it with `slotkeeper up`")
    _await_and_show(folder, control.submit(folder, manifest))


def status(path: Path, *, as_json: bool, watch: bool) -> None:
    from slotkeeper_operator.cli import display

    folder = Folder(path.resolve())
    name = control.current_manifest(folder).name
    with contextlib.suppress(KeyboardInterrupt), display.statuses(as_json=as_json, live=watch) as show:
        while True:
            show(name, control.inspect(folder), _note(folder))
            if not watch:
                return
            time.sleep(_WATCH_INTERVAL)


def _note(folder: Folder) -> str:
    if folder.reconciler.held:
        return ""
    running = any(member.process.held for member, _ in folder.members())
    return f"The {'reconciler' if running else 'cluster'} is stopped. `slotkeeper up` resumes it."


def down(path: Path, *, purge: bool, keep_nodes: bool) -> None:
    folder = Folder(path.resolve())
    if purge and keep_nodes:
        raise ClusterError("--purge cannot be combined with --keep-nodes")
    if not folder.exists():
        print(f"There is no cluster in {folder.path}.")
    elif keep_nodes:
        control.stop_reconciler(folder)
        print("Stopped the reconciler. The nodes go on, and `slotkeeper up` resumes it.")
    else:
        control.stop(folder, purge=purge)
        print("Stopped, and deleted the data." if purge else f"Stopped. The data stays in {folder.path}.")
