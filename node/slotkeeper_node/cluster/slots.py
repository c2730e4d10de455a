"""Sets of hash slots, held as integers: bit n stands for slot n."""

from collections.abc import Iterable

SLOT_COUNT = 16384
ALL_SLOTS = (1 << SLOT_COUNT) - 1


def span(first: int, last: int) -> int:
    """The set of the slots from `first` to `last`, both included."""
    return ((1 << (last - first + 1)) - 1) << first


def of(slots: Iterable[int]) -> int:
    """The set of these distinct slots."""
    return sum(1 << slot for slot in slots)


def contains(slots: int, slot: int) -> bool:
    return bool(slots >> slot & 1)


def lowest(slots: int) -> int:
    return (slots & -slots).bit_length() - 1


def as_digits(slots: int) -> str:
    """A "0" or a "1" for each slot, in slot order."""
    return format(slots, f"0{SLOT_COUNT}b")[::-1]


def ranges(slots: int) -> list[tuple[int, int]]:
    """The first and last slot of each unbroken run."""
    digits = f"0{slots:b}"[::-1]
    runs = []
    end = 0
    while (start := digits.find("1", end)) >= 0:
        end = digits.find("0", start)
        runs.append((start, end - 1))
    return runs


def as_text(slots: int) -> str:
    """As CLUSTER NODES lists them."""
    return " ".join([str(first) if first == last else f"{first}-{last}" for first, last in ranges(slots)])


def each(slots: int) -> Iterable[int]:
    if slots.bit_count() == 1:
        return [slots.bit_length() - 1]
    return (slot for first, last in ranges(slots) for slot in range(first, last + 1))
