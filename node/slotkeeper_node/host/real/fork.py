"""A forked process, which sees the node's memory as it was at the fork."""

import asyncio
import contextlib
import gc
import os
import re
import signal
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from slotkeeper_node.host.interface import Sink
from slotkeeper_node.host.real import cgroups
from slotkeeper_node.host.real.disk import RealDisk

Produce = Callable[[Sink], str | None]

_FIRST_PRIVATE_FD = 3
_LONGEST_REPORT = 512
_REAP_INTERVAL = 0.002
_LEAST_HEADROOM = 32 * 2**20
_HEADROOM_INTERVAL = 0.005
_FASTEST_GROWTH = 2**31  # bytes a second


class ForkedProcess:
    def __init__(self, fd: int, produce: Produce, on_end: Callable[[str | None, int], object]) -> None:
        self._on_end = on_end
        self._loop = asyncio.get_running_loop()
        self._report = b""
        self._line, child_end = socket.socketpair()
        parent, headroom = os.getpid(), cgroups.headroom()
        # Until the child has dropped the node's handlers, a signal meant for it would reach the node.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        try:
            self.pid = os.fork()
            if self.pid == 0:
                _run(parent, child_end.fileno(), fd, produce, headroom)
        except OSError:
            self._line.close()
            raise
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            child_end.close()
        self._loop.add_reader(self._line.fileno(), self._read_report)

    def release(self) -> None:
        with contextlib.suppress(OSError):  # it has died, and `on_end` will hear of it
            self._line.shutdown(socket.SHUT_WR)

    def kill(self) -> None:
        os.kill(self.pid, signal.SIGKILL)

    def _read_report(self) -> None:
        if data := self._line.recv(_LONGEST_REPORT):
            self._report += data
        else:
            self._loop.remove_reader(self._line.fileno())
            self._line.close()
            self._reap()

    def _reap(self) -> None:
        pid, status = os.waitpid(self.pid, os.WNOHANG)
        if pid == 0:
            self._loop.call_later(_REAP_INTERVAL, self._reap)
        elif os.WIFSIGNALED(status):
            self._on_end(f"its process was ended by signal {os.WTERMSIG(status)}", 0)
        elif status:
            self._on_end(self._report.decode(errors="replace") or "its process failed", 0)
        else:
            self._on_end(None, int(self._report))


def _run(parent: int, report_fd: int, fd: int, produce: Produce, headroom: int | None) -> NoReturn:
    def sink(data: bytes) -> None:
        if os.getppid() != parent:
            raise ProcessLookupError("the node has exited")
        RealDisk().write_all(fd, data)

    status = 1
    try:
        # A collection would write to every object, and so copy its page.
        gc.disable()
        _drop_signal_handlers()
        _close_all_but(report_fd, fd)
        if headroom is not None:
            least = min(_LEAST_HEADROOM, headroom // 2)
            threading.Thread(target=_give_way, args=(report_fd, least), daemon=True).start()
        os.read(report_fd, 1)  # until the release
        if (failure := produce(sink)) is None:
            os.write(report_fd, b"%d" % _private_bytes())
            status = 0
        else:
            os.write(report_fd, failure.encode(errors="replace")[:_LONGEST_REPORT])
    finally:
        os._exit(status)


def _give_way(report_fd: int, least: int) -> None:
    """At a container's limit the kernel would kill the node. A snapshot can be taken again."""
    while (headroom := cgroups.headroom()) is not None:
        if headroom < least:
            os.write(report_fd, b"the pages that writes copied beside it came near the memory limit")
            os._exit(1)
        time.sleep(max((headroom - least) / _FASTEST_GROWTH, _HEADROOM_INTERVAL))


def _drop_signal_handlers() -> None:
    signal.set_wakeup_fd(-1)
    # Ctrl-C reaches the whole process group. It is for the node to decide what becomes of the snapshot.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())


def _close_all_but(*kept: int) -> None:
    """A socket that stayed open here would keep a closed connection, or the node's port, alive."""
    start = _FIRST_PRIVATE_FD
    for fd in (*sorted(kept), os.sysconf("SC_OPEN_MAX")):
        os.closerange(start, max(start, fd))
        start = max(start, fd + 1)


def _private_bytes() -> int:
    """The memory that this process no longer shares with the node. 0 where the system does not tell."""
    with contextlib.suppress(OSError):
        if found := re.search(r"Private_Dirty:\s*(\d+)", Path("/proc/self/smaps_rollup").read_text()):
            return int(found[1]) * 1024
    return 0
