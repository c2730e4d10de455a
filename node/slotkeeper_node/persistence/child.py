"""A snapshot that a forked process writes, while the node goes on serving."""

from collections.abc import Callable

from slotkeeper_node.host import HOST
from slotkeeper_node.host.interface import Sink as Sink
from slotkeeper_node.persistence.errors import reason_of
from slotkeeper_node.persistence.snapshot import Snapshot

Produce = Callable[[Sink], object]


class Child(Snapshot):
    """Forks at once. After `release`, the new process runs `produce` with a sink that writes to `fd`."""

    def __init__(self, fd: int, produce: Produce) -> None:
        super().__init__()

        def attempt(sink: Sink) -> str | None:
            try:
                produce(sink)
            except Exception as error:
                return reason_of(error)
            return None

        self._process = HOST.threads.fork(fd, attempt, self._end)

    def release(self) -> None:
        self._process.release()

    def cancel(self) -> None:
        if not self.ended.done():
            self._process.kill()

    def _end(self, failure: str | None, copied_bytes: int) -> None:
        self.copied_bytes = copied_bytes
        self.ended.set_result(failure)
