"""What a host provides, apart from its disk."""

import asyncio
import contextlib
import ssl
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

T = TypeVar("T")
Sink = Callable[[bytes], object]
ProtocolFactory = Callable[[], asyncio.Protocol]


class Clock(Protocol):
    """The names and meanings are those of the `time` module."""

    def time(self) -> float: ...

    def time_ns(self) -> int: ...

    def monotonic(self) -> float: ...

    def thread_time(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class ProcessorTimes(NamedTuple):
    """In seconds."""

    sys: float
    user: float
    sys_children: float
    user_children: float
    sys_main_thread: float = 0
    user_main_thread: float = 0


class System(Protocol):
    """What INFO tells of the machine and the process. Sizes are in bytes."""

    name: str
    python_version: str
    executable: str
    total_memory: int
    has_own_memory: bool
    """False where nodes share a process, so that the state of its allocator must decide nothing."""

    def process_id(self) -> int: ...

    def resident_size(self) -> int: ...

    def memory_limit(self) -> int | None:
        """At which the process would be killed."""

    def processor_times(self) -> ProcessorTimes: ...


class Network(Protocol):
    """Both calls bind at once or raise OSError. They return what stops the listening."""

    def listen(
        self, ip: str, port: int, factory: ProtocolFactory, *, backlog: int, tls: ssl.SSLContext | None
    ) -> Callable[[], None]: ...

    def listen_unix(
        self, path: Path, mode: int, factory: ProtocolFactory, *, backlog: int
    ) -> Callable[[], None]: ...


class Worker(ABC):
    """A thread that waits for the disk on the event loop's behalf. Its jobs run in order."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()

    @abstractmethod
    def do(self, job: Callable[[], object]) -> None:
        """The job must not raise."""

    @abstractmethod
    def join(self) -> None:
        """Holds the event loop until the jobs so far are done."""

    @abstractmethod
    def stop(self) -> None:
        """After the jobs that it has been given."""

    def tell(self, callback: Callable[[T], object], result: T) -> None:
        """For a job: has the event loop call back."""
        with contextlib.suppress(RuntimeError):  # the node is exiting
            self._loop.call_soon_threadsafe(callback, result)

    def submit(self, job: Callable[..., T], *args: object) -> Future[T]:
        """The job is dropped if its future is cancelled before it starts."""
        future = Future[T]()

        def run() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job(*args))
                except BaseException as error:
                    future.set_exception(error)

        self.do(run)
        return future


class Fork(Protocol):
    """A process that sees the node's memory as it was when it began."""

    def release(self) -> None:
        """Until now it has written nothing."""

    def kill(self) -> None: ...


class Watchdog(Protocol):
    """Pulses each period while the event loop is overdue and its thread is computing."""

    def expect_turn(self, within: float) -> None: ...

    def stop(self) -> None: ...


class FileWatchdog(Watchdog, Protocol):
    @property
    def error_number(self) -> int: ...


class SocketWatchdog(Watchdog, Protocol):
    def signal_on(self, sockets: list[int]) -> None: ...


class ProgramWatchdog(Watchdog, Protocol):
    def brief(self, text: bytes) -> None: ...


class Threads(Protocol):
    """All that runs beside the event loop."""

    def worker(self, name: str, *, finish_at_exit: bool = False) -> Worker:
        """Raises OSError if no thread can be had."""

    def fork(
        self, fd: int, produce: Callable[[Sink], str | None], on_end: Callable[[str | None, int], object]
    ) -> Fork:
        """`produce` gets a sink that writes to `fd`, and returns why it failed, if it did.

        `on_end` is told that, and how much memory the kernel had to copy.
        """

    def run_apart(self, work: Coroutine[Any, Any, None]) -> None:
        """Holds the event loop while another one runs `work`."""

    def file_watchdog(self, period: float, fd: int) -> FileWatchdog:
        """Raises OSError if no thread or descriptor can be had."""

    def socket_watchdog(self, period: float) -> SocketWatchdog: ...

    def program_watchdog(self, period: float, command: Sequence[str]) -> ProgramWatchdog: ...
