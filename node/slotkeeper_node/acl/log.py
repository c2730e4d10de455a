"""ACL LOG: recent refusals, newest first, with repeats counted instead of listed."""

from collections import Counter, deque
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

GROUPING_MILLISECONDS = 60_000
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
    id: int
    created: int
    """In Unix milliseconds, as is `updated`."""
    updated: int = 0
    count: int = 0
    client: bytes = b""


class RefusalLog:
    def __init__(self) -> None:
        self.entries: deque[Entry] = deque()
        self.totals: Counter[str] = Counter()
        """By reason."""
        self._next_id = 0

    def statistics(self) -> dict[str, int]:
        reasons = {"auth": "auth", "cmd": "command", "key": "key", "channel": "channel"}
        return {f"acl_access_denied_{name}": self.totals[reason] for name, reason in reasons.items()}

    def resize(self, length: int) -> None:
        self.entries = deque(islice(self.entries, length), maxlen=length)

    def record(self, refusal: Refusal, client: bytes, now: int) -> None:
        refusal = refusal._replace(
            subject=refusal.subject[:MAX_TEXT_BYTES], username=refusal.username[:MAX_TEXT_BYTES]
        )
        self.totals[refusal.reason] += 1
        for entry in islice(self.entries, GROUPING_DEPTH):
            if entry.refusal == refusal and now - entry.updated <= GROUPING_MILLISECONDS:
                self.entries.remove(entry)
                break
        else:
            entry = Entry(refusal, self._next_id, now)
            self._next_id += 1
        entry.updated, entry.count, entry.client = now, entry.count + 1, client
        self.entries.appendleft(entry)
