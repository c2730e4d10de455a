"""Processes that outlive whoever starts them, and are found again through a locked file."""

import contextlib
import fcntl
import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

# The child writes its own ID too, in case its parent is killed before it can.
_NOTE_PID_AND_RUN = 'echo $$ 1<> "$0"; exec "$@"'
_LOCK_TRIES = 20
_POLL_INTERVAL = 0.01


@dataclass(frozen=True)
class PidFile:
    """The process holds a lock on the file for as long as it lives, so a reused ID is never signalled."""

    path: Path

    @property
    def held(self) -> bool:
        try:
            with self.path.open() as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except FileNotFoundError:
            return False
        except BlockingIOError:
            return True
        return False

    @property
    def pid(self) -> int | None:
        with contextlib.suppress(FileNotFoundError, ValueError):
            if self.held:
                return int(self.path.read_text())
        return None

    def acquire(self) -> int | None:
        """A descriptor that holds the lock, or None if another process has it."""
        descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o600)
        # Someone who is only looking holds the lock for an instant.
        for _ in range(_LOCK_TRIES):
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                os.ftruncate(descriptor, 0)
                return descriptor
            time.sleep(_POLL_INTERVAL)
        os.close(descriptor)
        return None

    def spawn(
        self,
        command: Sequence[str],
        log: Path,
        stdin: int = subprocess.DEVNULL,
        variables: Mapping[str, str] | None = None,
    ) -> subprocess.Popen[bytes] | None:
        """Starts the command in a session of its own, unless the process is running already."""
        if (descriptor := self.acquire()) is None:
            return None
        try:
            with log.open("ab") as output:
                process = subprocess.Popen(
                    ["/bin/sh", "-c", _NOTE_PID_AND_RUN, self.path, *command],
                    env=variables,
                    stdin=stdin,
                    stdout=output,
                    stderr=output,
                    cwd=self.path.parent,
                    pass_fds=[descriptor],
                    start_new_session=True,
                )
            os.write(descriptor, b"%d\n" % process.pid)
        finally:
            os.close(descriptor)
        return process

    def send(self, number: signal.Signals) -> None:
        if pid := self.pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def wait(self, timeout: float) -> bool:
        """True once the process is gone."""
        deadline = time.monotonic() + timeout
        while self.held and time.monotonic() < deadline:
            time.sleep(_POLL_INTERVAL)
        return not self.held


def stop_all(files: Sequence[PidFile], grace: float, first: signal.Signals = signal.SIGTERM) -> None:
    for file in files:
        file.send(first)
        file.send(signal.SIGCONT)
    deadline = time.monotonic() + grace
    for file in files:
        if not file.wait(deadline - time.monotonic()):
            file.send(signal.SIGKILL)
            file.wait(grace)
