"""The node's place in the operating system: detaching, the PID file, descriptors and the init system."""

import logging
import os
import resource
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

log = logging.getLogger(__name__)

# Listeners, data files, the cluster bus and the event loop's own.
_SPARE_DESCRIPTORS = 1024


def daemonize() -> Callable[[], None]:
    """Continues in a child. The parent exits once the result is called, or fails if the child dies first."""
    reader, writer = os.pipe()
    if os.fork():
        os.close(writer)
        os._exit(0 if os.read(reader, 1) else 1)
    os.close(reader)
    os.setsid()

    def detach() -> None:
        sys.stdout.flush()
        with Path(os.devnull).open("r+b") as nowhere:
            for descriptor in range(3):
                os.dup2(nowhere.fileno(), descriptor)
        os.write(writer, b"!")
        os.close(writer)

    return detach


@contextmanager
def pid_file(path: Path) -> Iterator[None]:
    try:
        path.write_text(f"{os.getpid()}\n")
    except OSError as error:
        log.warning("Could not write the PID file %s: %s", path, error.strerror)
        yield
        return
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()


def allow_connections(count: int) -> None:
    """Raises the limit on open files as far as `count` clients need and the system allows."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = count + _SPARE_DESCRIPTORS
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(OSError, ValueError):
            allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
            soft = allowed
        if soft < count:
            log.warning("maxclients is %d, but only %d files may be open: raise `ulimit -n`", count, soft)


def find_supervisor(configured: str) -> str | None:
    """`systemd` or `upstart`, if `supervised` allows it and it did start this process."""
    for name, variable in (("upstart", "UPSTART_JOB"), ("systemd", "NOTIFY_SOCKET")):
        if configured in (name, "auto") and os.environ.get(variable):
            return name
    return None


def announce_ready(supervisor: str) -> None:
    if supervisor == "upstart":
        signal.raise_signal(signal.SIGSTOP)
        return
    address = os.environ["NOTIFY_SOCKET"]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            # A leading @ stands for the abstract namespace.
            channel.sendto(b"READY=1\n", "\0" + address[1:] if address.startswith("@") else address)
    except OSError as error:
        log.warning("Could not tell systemd that the node is ready: %s", error.strerror)
