"""How long a state has lasted, for INFO."""

from slotkeeper_node.host import HOST


class Stopwatch:
    def __init__(self) -> None:
        self._since: float | None = None
        self._earlier = 0

    @property
    def current_milliseconds(self) -> int:
        return 0 if self._since is None else int((HOST.clock.monotonic() - self._since) * 1000)

    @property
    def total_milliseconds(self) -> int:
        return self._earlier + self.current_milliseconds

    def start(self) -> None:
        if self._since is None:
            self._since = HOST.clock.monotonic()

    def stop(self) -> None:
        if self._since is not None:
            self._earlier, self._since = self.total_milliseconds, None

    def reset(self) -> None:
        self._earlier = 0
        if self._since is not None:
            self._since = HOST.clock.monotonic()
