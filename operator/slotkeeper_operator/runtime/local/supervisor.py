"""Keeps each member's process running, as a kubelet would."""

import shutil
import signal
import subprocess
import sysconfig
import time
from dataclasses import dataclass
from pathlib import Path

from slotkeeper_operator.runtime.local.folder import Folder, Launch, Mark, MemberFolder, write_file
from slotkeeper_operator.runtime.local.processes import PidFile, stop_all
from slotkeeper_operator.spec import Engine

GRACE_SECONDS = 30.0
_RETRY_SECONDS = 2.0
# A process that has lived this long got past its configuration and its port.
_STARTUP_SECONDS = 5.0
_LONGEST_LOG = 16 * 1024 * 1024
_PROGRAMS = {Engine.SLOTKEEPER: ("slotkeeper-server",), Engine.REDIS: ("redis-server", "valkey-server")}


def find_server(engine: Engine) -> str:
    """Raises FileNotFoundError."""
    for name in _PROGRAMS[engine]:
        if path := shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name):
            return str(Path(path).absolute())
    raise FileNotFoundError(f"engine: {engine} needs {' or '.join(_PROGRAMS[engine])} on the PATH")


def stop_nodes(folder: Folder, *, gracefully: bool) -> None:
    """Sentinels, then replicas, then primaries, so that stopping sets off no failover."""
    stop_all([folder.backup.process, folder.restore.process], GRACE_SECONDS, signal.SIGKILL)
    status = folder.status()
    primaries = {row.primary for row in status.shards} if status else set()
    waves: list[list[PidFile]] = [[], [], []]
    for member, launch in folder.members():
        wave = 0 if launch.shard is None else 2 if member.name in primaries else 1
        waves[wave if gracefully else 0].append(member.process)
    for processes in waves:
        stop_all(processes, GRACE_SECONDS, signal.SIGTERM if gracefully else signal.SIGKILL)


@dataclass(frozen=True)
class _Child:
    process: subprocess.Popen[bytes]
    started: float


class Supervisor:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._children: dict[str, _Child] = {}
        self._not_before: dict[str, float] = {}

    def tend(self) -> bool:
        """Starts, restarts and removes what is due. True if anything changed."""
        changes = [self._tend(member) for member in self._folder.member_folders()]
        return any(changes)

    def _tend(self, member: MemberFolder) -> bool:
        if member.process.held:
            if member.marks():
                self._watch(member)
            return False
        if (launch := member.launch()) is None:
            return False
        died = self._bury(member)
        if member.note(Mark.REMOVING) is not None:
            self._folder.discard(member)
            return True
        if member.note(Mark.RESTARTING) is not None:
            member.set_launch(launch := member.launch("next") or launch)
            (member.data / "sentinel.conf").unlink(missing_ok=True)
            member.set_note(Mark.PROBLEM, None)
            member.set_note(Mark.RESTARTING, None)
        elif time.monotonic() < self._not_before.get(member.name, 0):
            return died
        if member.note(Mark.HELD) is not None:
            return died
        self._start(member, launch)
        return True

    def _watch(self, member: MemberFolder) -> None:
        child = self._children.get(member.name)
        if child is None or time.monotonic() - child.started > _STARTUP_SECONDS:
            member.set_note(Mark.PROBLEM, None)
        asked = member.note(Mark.RESTARTING)
        if member.note(Mark.REMOVING) is not None or (asked and time.time() - float(asked) > GRACE_SECONDS):
            member.process.send(signal.SIGKILL)

    def _bury(self, member: MemberFolder) -> bool:
        child = self._children.pop(member.name, None)
        if child and child.process.wait() not in (0, -signal.SIGKILL, -signal.SIGTERM):
            self._fail(member, f"{member.last_words()} (see {member.log})")
        return child is not None

    def _fail(self, member: MemberFolder, why: str) -> None:
        member.set_note(Mark.PROBLEM, why)
        self._not_before[member.name] = time.monotonic() + _RETRY_SECONDS

    def _start(self, member: MemberFolder, launch: Launch) -> None:
        member.data.mkdir(exist_ok=True)
        sentinel = launch.shard is None
        config = member.data / ("sentinel.conf" if sentinel else "redis.conf")
        # A sentinel keeps its state in its file. A data node must not remember that it was a primary.
        if not (sentinel and config.exists()):
            blank = not (member.data / "nodes.conf").exists()
            write_file(config, launch.blank_config if blank else launch.config, durably=False)
        if member.log.exists() and member.log.stat().st_size > _LONGEST_LOG:
            member.log.replace(member.log.with_suffix(".old"))
        try:
            command = [find_server(Engine(launch.engine)), str(config), *(["--sentinel"] if sentinel else [])]
            if process := member.process.spawn(command, member.log):
                self._children[member.name] = _Child(process, time.monotonic())
        except OSError as error:
            self._fail(member, str(error))
