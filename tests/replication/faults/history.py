"""What clients were told about some lists, and whether the lists' final contents bear it out."""

from collections import Counter, defaultdict
from typing import NamedTuple


class Append(NamedTuple):
    value: bytes
    sent_at: float
    answered_at: float
    # What RPUSH answered.
    length: int


class Read(NamedTuple):
    length: int
    digest: int


class History:
    def __init__(self):
        self.appends = defaultdict(list)
        self.reads = defaultdict(set)

    def note_read(self, key, values):
        self.reads[key].add(Read(len(values), hash(tuple(values))))

    def verdict(self, read_list):
        """`read_list(key)` gives the final contents. An append that got no answer may or may not be there."""
        counts = Counter(acknowledged=0, reads=0, lost=0, doubled=0, reordered=0, vanished=0)
        for key in self.appends.keys() | self.reads.keys():
            final, appends, reads = read_list(key), self.appends[key], self.reads[key]
            places = {value: place for place, value in enumerate(final, 1)}
            kept = [append for append in appends if append.value in places]
            counts.update(
                acknowledged=len(appends),
                reads=len(reads),
                lost=len(appends) - len(kept),
                doubled=len(final) - len(places),
                reordered=_count_misplaced(kept, places),
                vanished=sum(hash(tuple(final[: read.length])) != read.digest for read in reads),
            )
        return dict(counts)


def _count_misplaced(appends, places):
    """Those that are not where RPUSH said, or stand ahead of one that was answered before they were sent."""
    misplaced, earliest_answer_behind = 0, float("inf")
    for append in sorted(appends, key=lambda append: places[append.value], reverse=True):
        misplaced += places[append.value] != append.length or earliest_answer_behind < append.sent_at
        earliest_answer_behind = min(earliest_answer_behind, append.answered_at)
    return misplaced
