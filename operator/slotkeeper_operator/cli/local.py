"""What `up`, `scale`, `failover`, `status` and `down` do, and print.

YAML, asyncio and rich are imported late, so that the reconciler has its orders before they load.
"""

import contextlib
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from slotkeeper_operator.cli.handover import hand_over
from slotkeeper_operator.runtime.local import control
from slotkeeper_operator.runtime.local.control import ClusterError
from slotkeeper_operator.runtime.local.folder import Folder, Mark, Secrets
from slotkeeper_operator.spec import Manifest, Spec
from slotkeeper_operator.status import Status

_WATCH_INTERVAL = 1.0
_STOPPED = "The cluster is stopped. `slotkeeper up` resumes it."


def up(path: Path, file: Path | None, port: int | None, *, detach: bool, restore: str | None = None) -> None:
    folder = Folder(path.resolve())
    fresh = not folder.exists()
    secrets: Secrets = {}
    if file:
        from slotkeeper_operator.runtime.local.documents import read_manifest

        manifest, secrets = read_manifest(file)
    else:
        manifest = Manifest("demo", Spec()) if fresh else folder.manifest()
    if folder.restore_stage.exists() and not (fresh or restore or manifest.spec.restore):
        # It came from --restore, which the file does not repeat.
        manifest = replace(
            manifest, spec=manifest.spec.model_copy(update={"restore": folder.manifest().spec.restore})
        )
    if restore is not None or (fresh and manifest.spec.restore):
        from slotkeeper_operator.cli.backups import with_restore

        manifest = with_restore(folder, manifest, secrets, restore)
    generation = control.submit(folder, manifest, secrets, port)
    try:
        if detach or folder.reconciler.held:
            control.start_reconciler(folder)
            _await_and_show(folder, generation)
        else:
            from slotkeeper_operator.cli.foreground import run_in_foreground

            run_in_foreground(folder, partial(_await_and_show, folder, generation))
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
    display.summary(folder.manifest(), status, folder.tls)


def scale(path: Path, shards: int | None, replicas: int | None) -> None:
    folder = Folder(path.resolve())
    sizes = {"shards": shards, "replicasPerShard": replicas}
    if not (changes := {field: size for field, size in sizes.items() if size is not None}):
        raise ClusterError("say what to change: --shards N, --replicas N, or both")
    manifest = control.amended(control.current_manifest(folder), changes)
    _check_running(folder)
    _await_and_show(folder, control.submit(folder, manifest))


def failover(path: Path, shard: int) -> None:
    folder = Folder(path.resolve())
    control.current_manifest(folder)
    _check_running(folder)
    print(hand_over(_Marks(folder), shard))


@dataclass(frozen=True)
class _Marks:
    folder: Folder

    def status(self) -> Status:
        from slotkeeper_operator.runtime.local.inspection import inspect

        return inspect(self.folder)

    def is_marked(self, member: str) -> bool:
        return Mark.STEP_DOWN in self.folder.member(member).marks()

    def mark(self, member: str, *, marked: bool) -> None:
        self.folder.member(member).set_note(Mark.STEP_DOWN, "" if marked else None)


def _check_running(folder: Folder) -> None:
    if not folder.reconciler.held:
        raise ClusterError(f"the cluster in {folder.path} is stopped. Start it with `slotkeeper up`")


def status(path: Path, *, as_json: bool, watch: bool) -> None:
    from slotkeeper_operator.cli import display
    from slotkeeper_operator.runtime.local.inspection import inspect

    folder = Folder(path.resolve())
    name = control.current_manifest(folder).name
    with contextlib.suppress(KeyboardInterrupt), display.statuses(as_json=as_json, live=watch) as show:
        while True:
            seen, note = inspect(folder), _note(folder)
            show(name, _at_rest(seen) if note == _STOPPED and not as_json else seen, note)
            if not watch:
                return
            time.sleep(_WATCH_INTERVAL)


def _note(folder: Folder) -> str:
    if folder.reconciler.held:
        return ""
    if any(member.process.held for member, _ in folder.members()):
        return "The reconciler is stopped. `slotkeeper up` resumes it."
    return _STOPPED


def _at_rest(seen: Status) -> Status:
    """Of a cluster that was stopped on purpose, "Degraded" would only alarm."""
    stopped = seen.condition("Ready").model_copy(update={"reason": "Stopped", "message": ""})
    return seen.model_copy(update={"conditions": [stopped]})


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
