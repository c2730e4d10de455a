"""What a shard must hold once it has been sent its keys, although some of them expire meanwhile."""

import time
from collections import Counter
from collections.abc import Iterable

from slotkeeper_operator.backup.rdb import Record
from slotkeeper_operator.backup.survey import Report

# The nodes' clocks are not this process's.
_CLOCK_SKEW_MS = 60_000


class Tally:
    def __init__(self) -> None:
        self._began = _now()
        #: Each by database.
        self._lasting: Counter[int] = Counter()
        self._perishable: Counter[int] = Counter()
        #: Also by the power of two of the time that they had left, which takes bounded room.
        self._expiring: Counter[tuple[int, int]] = Counter()

    def add_strings(self, database: int, count: int) -> None:
        self._lasting[database] += count

    def add(self, database: int, records: Iterable[Record]) -> None:
        for record in records:
            if record.perishable:
                self._perishable[database] += 1
            elif record.deadline:
                self._expiring[database, max(record.deadline - self._began, 0).bit_length()] += 1
            else:
                self._lasting[database] += 1

    def mismatch(self, report: Report) -> str:
        """Empty if the node has what it should."""
        held, past = report.count("keys"), (_now() - self._began + _CLOCK_SKEW_MS).bit_length()
        for database in sorted({*held, *self._lasting, *(database for database, _ in self._expiring)}):
            expiring = {power: count for (each, power), count in self._expiring.items() if each == database}
            least = self._lasting[database] + sum(count for power, count in expiring.items() if power > past)
            most = self._lasting[database] + sum(expiring.values()) + self._perishable[database]
            count = held.get(database, 0)
            lasting = count - report.count("expires").get(database, 0)
            if not least <= count <= most or lasting < self._lasting[database]:
                return f"{report.address} has {count} keys in database {database}, and was sent {most}"
        return ""


def _now() -> int:
    return time.time_ns() // 1_000_000
