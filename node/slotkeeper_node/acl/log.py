"""ACL LOG: recent refusals, newest first, with repeats counted instead of listed."""

from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

GROUPING_SECONDS = 60
GROUPING_DEPTH = 10
# Anyone can fail to log in, so what they can make the node keep is bounded.
MAX_TEXT_BYTES = 1024


class Refusal(NamedTuple):
    reason: str
    context: str
    subject: bytes
    username: bytes


@dataclass(eq=False)
class Entry:
    refusal: Refusal
    count: int
    time: float
    client: bytes


class RefusalLog:
    def __init__(self) -> None:
        self.entries: deque[Entry] = deque()

    def resize(self, length: int) -> None:
        self.entries = deque(islice(self.entries, length), maxlen=length)

    def record(self, refusal: Refusal, client: bytes, now: float) -> None:
        refusal = refusal._replace(
            subject=refusal.subject[:MAX_TEXT_BYTES], username=refusal.username[:MAX_TEXT_BYTES]
        )
        count = 1
        for entry in islice(self.entries, GROUPING_DEPTH):
            if entry.refusal == refusal and now - entry.time <= GROUPING_SECONDS:
                self.entries.remove(entry)
                count += entry.count
                break
        self.entries.appendleft(Entry(refusal, count, now, client))
