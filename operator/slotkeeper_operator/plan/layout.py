"""Which slots go where."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from slotkeeper_operator.slots import NO_SLOTS, SLOT_COUNT, Slots


class Transfer(NamedTuple):
    source: str
    target: str
    slots: Slots


def transfers(owned: Mapping[str, Slots], keepers: Sequence[str]) -> Iterator[Transfer]:
    """The fewest moves after which `keepers` share all slots evenly and nobody else has any.

    An owner either gives or takes, so no slot moves twice, and asking again midway continues the same plan.
    """
    counts = dict.fromkeys(keepers, 0) | {name: len(slots) for name, slots in owned.items()}
    even, odd = divmod(SLOT_COUNT, len(keepers))
    fullest_first = sorted(keepers, key=lambda name: -counts[name])
    quotas = {name: even + (rank < odd) for rank, name in enumerate(fullest_first)}
    needs = ((name, quotas[name] - counts[name]) for name in keepers if quotas[name] > counts[name])
    target, need = "", 0
    for source, slots in owned.items():
        excess = counts[source] - quotas.get(source, 0)
        spare = slots.lowest(excess) if excess > 0 else NO_SLOTS
        while spare:
            if need == 0:
                target, need = next(needs)
            share = spare.lowest(need)
            yield Transfer(source, target, share)
            spare, need = spare - share, need - len(share)
