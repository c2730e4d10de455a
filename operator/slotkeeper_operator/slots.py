"""Sets of hash slots, and the ranges in which people and nodes write them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

SLOT_COUNT = 16384


@dataclass(frozen=True, slots=True, repr=False)
class Slots:
    """An immutable set of slots. It is one integer, so a thousand of them compare and combine cheaply."""

    bits: int = 0

    @classmethod
    def of(cls, slots: Iterable[int]) -> Self:
        return cls(sum(1 << slot for slot in set(slots)))

    @classmethod
    def parse(cls, ranges: Iterable[str]) -> Self:
        """Reads ranges such as `0-99` and `200`."""
        bits = 0
        for text in filter(None, ranges):
            first, _, last = text.partition("-")
            if not 0 <= int(first) <= int(last or first) < SLOT_COUNT:
                raise ValueError(f"{text} is not a range of slots")
            bits |= (2 << int(last or first)) - (1 << int(first))
        return cls(bits)

    @classmethod
    def union(cls, sets: Iterable["Slots"]) -> Self:
        bits = 0
        for slots in sets:
            bits |= slots.bits
        return cls(bits)

    def ranges(self) -> Iterator[range]:
        edges = self.bits ^ (self.bits << 1)
        while edges:
            start = (edges & -edges).bit_length() - 1
            edges &= edges - 1
            yield range(start, (edges & -edges).bit_length() - 1)
            edges &= edges - 1

    def lowest(self, count: int) -> "Slots":
        for span in self.ranges():
            if count < len(span):
                return Slots(self.bits & ((1 << span[count]) - 1))
            count -= len(span)
        return self

    def __iter__(self) -> Iterator[int]:
        for span in self.ranges():
            yield from span

    def __len__(self) -> int:
        return self.bits.bit_count()

    def __bool__(self) -> bool:
        return bool(self.bits)

    def __contains__(self, slot: int) -> bool:
        return bool(self.bits >> slot & 1)

    def __or__(self, other: "Slots") -> "Slots":
        return Slots(self.bits | other.bits)

    def __and__(self, other: "Slots") -> "Slots":
        return Slots(self.bits & other.bits)

    def __sub__(self, other: "Slots") -> "Slots":
        return Slots(self.bits & ~other.bits)

    def __repr__(self) -> str:
        return ",".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in self.ranges())


NO_SLOTS = Slots()
ALL_SLOTS = Slots((1 << SLOT_COUNT) - 1)
