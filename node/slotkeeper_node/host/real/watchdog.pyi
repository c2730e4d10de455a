from collections.abc import Sequence

MOST_SOCKETS: int

class Watchdog:
    """Watches the thread that builds it. It pulses each `period` while that is overdue and computing."""

    def __init__(self, period: float) -> None: ...
    def expect_turn(self, within: float) -> None:
        """The event loop has a turn now, and should have another within so many seconds."""

    def stop(self) -> None:
        """Call it once."""

class FileWatchdog(Watchdog):
    """Forces a file to disk, once in each stall. It has a descriptor of its own."""

    def __init__(self, period: float, fd: int) -> None: ...
    @property
    def error_number(self) -> int:
        """Of an fsync that failed, or 0."""

class SocketWatchdog(Watchdog):
    """A pulse is one byte on each socket."""

    def signal_on(self, sockets: list[int]) -> None:
        """They must not block. Once this returns, those that it leaves out may be closed."""

class ProgramWatchdog(Watchdog):
    """Runs a program for as long as a stall lasts. Its input is the brief, then one byte for each pulse."""

    def __init__(self, period: float, command: Sequence[str]) -> None: ...
    def brief(self, text: bytes) -> None: ...
