"""The recent end of the replication stream, kept for replicas that reconnect."""

from collections import deque

_BLOCK_SIZE = 16 * 1024


class Backlog:
    """Holds at least `size` bytes once that many were written. Offsets count the bytes before them."""

    def __init__(self, size: int, offset: int) -> None:
        self.size = size
        self.start = offset
        self.end = offset
        self._blocks: deque[bytes | bytearray] = deque()

    def __len__(self) -> int:
        return self.end - self.start

    def append(self, data: bytes) -> None:
        blocks = self._blocks
        self.end += len(data)
        if len(data) > max(self.size, _BLOCK_SIZE):
            # Blocks are dropped whole, so a huge write would otherwise stay in memory whatever the size.
            blocks.clear()
            blocks.append(data[-max(self.size, _BLOCK_SIZE) :])
            self.start = self.end - len(blocks[0])
        elif len(data) >= _BLOCK_SIZE:
            blocks.append(data)
        elif blocks and isinstance(last := blocks[-1], bytearray) and len(last) < _BLOCK_SIZE:
            last += data
            return
        else:
            blocks.append(bytearray(data))
        self._trim()

    def resize(self, size: int) -> None:
        self.size = size
        self._trim()

    def since(self, offset: int) -> list[bytes]:
        """Everything after `offset`, which must lie between `start` and `end`."""
        missing = self.end - offset
        pieces = []
        for block in reversed(self._blocks):
            if missing <= 0:
                break
            pieces.append(bytes(block[-missing:]))
            missing -= len(block)
        return pieces[::-1]

    def _trim(self) -> None:
        while self._blocks and len(self) - len(self._blocks[0]) >= self.size:
            self.start += len(self._blocks.popleft())
