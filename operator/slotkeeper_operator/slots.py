"""Hash slots, and the ranges in which people and nodes write them."""

from collections.abc import Iterable, Iterator

SLOT_COUNT = 16384


def to_ranges(slots: Iterable[int]) -> list[range]:
    ranges: list[range] = []
    first = last = -2
    for slot in sorted(slots):
        if slot != last + 1:
            if first >= 0:
                ranges.append(range(first, last + 1))
            first = slot
        last = slot
    return [*ranges, range(first, last + 1)] if first >= 0 else ranges


def format_slots(slots: Iterable[int]) -> str:
    return ",".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in to_ranges(slots))


def parse_range(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def parse_slots(text: str) -> Iterator[int]:
    for part in filter(None, text.split(",")):
        yield from parse_range(part)
