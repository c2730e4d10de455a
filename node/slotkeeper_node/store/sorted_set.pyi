from collections.abc import Iterable

from slotkeeper_node.store.members import MemberMap, PackLimit

LIMIT: PackLimit

class SortedSet(MemberMap):
    """Ordered by score, then by member. Ranges are of ranks, leave out `stop` and are cut to fit."""

    def __init__(self, items: Iterable[tuple[bytes, float]] = ()) -> None: ...
    def score(self, member: bytes) -> float | None: ...
    def set(self, member: bytes, score: float) -> float | None:
        """Returns the member's former score. NaN raises ValueError."""

    def update(self, items: Iterable[tuple[bytes, float]]) -> tuple[int, int]:
        """Returns how many members are new and how many got another score."""

    def rank(self, member: bytes) -> int | None: ...
    def count_below_score(self, score: float, or_equal: bool) -> int: ...
    def count_below_member(self, member: bytes, or_equal: bool) -> int:
        """Meaningful only while all scores are equal."""

    def members(self, start: int = 0, stop: int = ...) -> list[bytes]: ...
    def items(self, start: int = 0, stop: int = ...) -> list[tuple[bytes, float]]: ...
    def delete(self, start: int, stop: int) -> None: ...
