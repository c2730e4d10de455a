"""Where a command's keys stand among its arguments. Positions count the command's name as 0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from slotkeeper_node.protocol.numbers import integer_or_none


class KeyUse:
    def __init__(self, position: int, flags: frozenset[str]) -> None:
        self.position, self.flags = position, flags


KeyFinder = Callable[[Sequence[bytes]], list[KeyUse]]


@dataclass(frozen=True)
class KeySpec:
    """Keys that only the command's own `find_keys` can locate. `flags` reads like "RW access update"."""

    flags: str

    @cached_property
    def flag_set(self) -> frozenset[str]:
        return frozenset(self.flags.split())

    def positions(self, args: Sequence[bytes]) -> range:
        return range(0)


@dataclass(frozen=True)
class Keys(KeySpec):
    """A run of keys that starts at `index` or, with `keyword`, after that word.

    The word is looked for from `index` on, backwards if that is negative. `last` counts from the first key,
    or from the end if it is negative. With `limit`, only one in that many remaining arguments is a key.
    """

    index: int = 1
    last: int = -1
    step: int = 1
    keyword: str = ""
    limit: int = 0

    def positions(self, args: Sequence[bytes]) -> range:
        first = self._after_keyword(args) if self.keyword else self.index
        if self.last >= 0:
            stop = first + self.last + 1
        elif self.limit:
            stop = first + (len(args) - first) // self.limit + self.last + 1
        else:
            stop = len(args) + self.last + 1
        return range(first, min(stop, len(args)), self.step)

    def _after_keyword(self, args: Sequence[bytes]) -> int:
        places = range(self.index, len(args)) if self.index > 0 else range(len(args) + self.index, 0, -1)
        keyword = self.keyword.encode()
        return next((place + 1 for place in places if args[place].upper() == keyword), len(args))


@dataclass(frozen=True)
class Key(Keys):
    """One key."""

    last: int = 0


@dataclass(frozen=True)
class CountedKeys(KeySpec):
    """A number at `index`, then that many keys, `step` words apart."""

    index: int = 1
    step: int = 1

    def positions(self, args: Sequence[bytes]) -> range:
        count = integer_or_none(args[self.index]) if self.index < len(args) else None
        if count is None or self.index + 1 + (count - 1) * self.step >= len(args):
            return range(0)
        return range(self.index + 1, self.index + 1 + count * self.step, self.step)


class KeyRange(NamedTuple):
    """COMMAND's first key, last key and step. Unless `complete`, there may be keys outside them."""

    first: int = 0
    last: int = 0
    step: int = 0
    complete: bool = True


def summarize(specs: Sequence[KeySpec]) -> KeyRange:
    summary = KeyRange()
    for spec in specs:
        if not isinstance(spec, Keys) or spec.keyword:
            summary = summary._replace(complete=False)
            continue
        last = spec.index + spec.last if spec.last >= 0 else spec.last
        if not summary.first:
            summary = summary._replace(first=spec.index, last=last, step=spec.step)
        elif spec.index == summary.last + 1 and spec.step == summary.step == 1:
            summary = summary._replace(last=last)
        else:
            summary = summary._replace(complete=False)
    return summary
