"""SORT and SORT_RO."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from slotkeeper_node.commands.arguments import Arguments
from slotkeeper_node.commands.collection.changes import store_result
from slotkeeper_node.commands.hashes.access import readable
from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.dispatch.keyspecs import Key, KeySpec, KeyUse
from slotkeeper_node.protocol.errors import SYNTAX, WRONG_TYPE, CommandError
from slotkeeper_node.protocol.numbers import parse_float
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.ordering import by_numbers, by_texts
from slotkeeper_node.store.set import Set
from slotkeeper_node.store.slots import key_slot
from slotkeeper_node.store.sorted_set import SortedSet

_CATEGORIES = "@set @sortedset @list @dangerous"
_SOURCE = KeyUse(1, frozenset(["RO", "access"]))
_WORDS_AFTER = {b"LIMIT": 2, b"BY": 1, b"GET": 1, b"STORE": 1}
_ITEMS_PER_RPUSH = 1024
_FIXED_START = re.compile(rb"[^*?[\\]*")


class _Pattern:
    """`#` is the element. With the element in place of the star, `a*b` names a string, `a*b->f` a field."""

    def __init__(self, text: bytes) -> None:
        self._is_element = text == b"#"
        self._prefix, self._star, rest = text.partition(b"*")
        suffix, _, self._field = rest.partition(b"->")
        self._suffix = suffix if self._field else rest

    def look_up(self, db: Database, element: bytes) -> bytes | None:
        if not self._star:
            return element if self._is_element else None
        value = db.get(self._prefix + element + self._suffix)
        if self._field:
            return readable(db, value).get(self._field) if isinstance(value, Hash) else None
        return value if isinstance(value, bytes) else None


@dataclass(slots=True)
class _Sort:
    descending: bool = False
    alpha: bool = False
    offset: int = 0
    limit: int = -1
    by: _Pattern | None = None
    keep_order: bool = False
    columns: list[_Pattern] = field(default_factory=list)
    target: bytes | None = None

    def run(self, client: Client, key: bytes) -> Reply:
        with Reading(client):
            rows = self._rows(client, key)
        if self.target is None:
            return rows
        items = [row or b"" for row in rows]
        if (self.by or self.columns) and (items or self.target in client.db):
            _propagate_result(client, self.target, items)
        return store_result(client, self.target, List(items), "sortstore", len(rows))

    def _rows(self, client: Client, key: bytes) -> Sequence[bytes | None]:
        db = client.db
        value = db.get(key)
        if not isinstance(value, List | Set | SortedSet | None):
            raise CommandError(WRONG_TYPE)
        must_repeat = self.target is not None or client.origin is Origin.SCRIPT
        if self.keep_order and isinstance(value, Set) and must_repeat:
            # A set has no order of its own that a replica would share.
            self.keep_order, self.alpha, self.by = False, True, None
        elements = self._select(db, value) if value else []
        if self.columns:
            return [column.look_up(db, element) for element in elements for column in self.columns]
        return elements

    def _select(self, db: Database, value: List | Set | SortedSet) -> list[bytes]:
        start = min(max(self.offset, 0), len(value))
        stop = len(value) if self.limit < 0 else min(start + self.limit, len(value))
        if isinstance(value, Set):
            return (value.members() if self.keep_order else self._sorted(db, sorted(value.members())))[
                start:stop
            ]
        read = value.items if isinstance(value, List) else value.members
        if not self.keep_order:
            return self._sorted(db, read())[start:stop]
        return read(len(value) - stop, len(value) - start)[::-1] if self.descending else read(start, stop)

    def _sorted(self, db: Database, elements: list[bytes]) -> list[bytes]:
        weights = [self.by.look_up(db, element) for element in elements] if self.by else elements
        if self.alpha:
            return by_texts(elements, weights, self.descending)
        return by_numbers(elements, [_numeric_order(weight) for weight in weights], self.descending)


def _propagate_result(client: Client, key: bytes, items: list[bytes]) -> None:
    """A replica may still see a field that has expired, and in a cluster Redis 7.0 refuses a pattern."""
    client.propagate(b"DEL", key)
    for start in range(0, len(items), _ITEMS_PER_RPUSH):
        client.propagate(b"RPUSH", key, *items[start : start + _ITEMS_PER_RPUSH])


def _numeric_order(weight: bytes | None) -> float:
    return (
        parse_float(weight.lstrip(), "ERR One or more scores can't be converted into double") if weight else 0
    )


def _slot_of_pattern(text: bytes) -> int | None:
    """None unless it is fixed before the first character that is special in any pattern."""
    fixed = _FIXED_START.match(text)
    assert fixed is not None
    tag, closed, _ = fixed[0].partition(b"{")[2].partition(b"}")
    return key_slot(fixed[0]) if (tag and closed) or fixed[0] == text else None


def _source_and_target(args: Sequence[bytes]) -> list[KeyUse]:
    targets, position = [], 2
    while position < len(args) - 1:
        option = args[position].upper()
        if option == b"STORE":
            targets = [KeyUse(position + 1, frozenset(["OW", "update"]))]
        position += 1 + _WORDS_AFTER.get(option, 0)
    return [_SOURCE, *targets]


class SortCommands:
    def __init__(self, *, in_cluster: bool, reads_every_key: Callable[[Client], bool]) -> None:
        self._in_cluster = in_cluster
        self._reads_every_key = reads_every_key

    @command(
        f"write denyoom {_CATEGORIES}",
        Key("RO access"),
        KeySpec("RO access"),
        KeySpec("OW update"),
        find_keys=_source_and_target,
    )
    def sort(self, client: Client, key: bytes, *options: bytes) -> Reply:
        """Sorts a list, a set or a sorted set, and returns or stores the result."""
        return self._parse(client, key, options, may_store=True).run(client, key)

    @command(f"readonly {_CATEGORIES}", Key("RO access"), KeySpec("RO access"), find_keys=lambda _: [_SOURCE])
    def sort_ro(self, client: Client, key: bytes, *options: bytes) -> Reply:
        """Returns a list, a set or a sorted set in order."""
        return self._parse(client, key, options, may_store=False).run(client, key)

    def _parse(self, client: Client, key: bytes, options: Sequence[bytes], *, may_store: bool) -> _Sort:
        sort = _Sort()
        for option in (words := Arguments(options)):
            match option:
                case b"ASC" | b"DESC":
                    sort.descending = option == b"DESC"
                case b"ALPHA":
                    sort.alpha = True
                case b"LIMIT" if len(words) >= 2:
                    sort.offset, sort.limit = words.take_integer(), words.take_integer()
                case b"STORE" if may_store:
                    sort.target = words.take()
                case b"BY" if b"*" in (pattern := words.take()):
                    sort.by = self._pattern(client, key, "BY", pattern)
                case b"BY":
                    sort.keep_order = True
                case b"GET":
                    sort.columns.append(self._pattern(client, key, "GET", words.take()))
                case _:
                    raise CommandError(SYNTAX)
        return sort

    def _pattern(self, client: Client, key: bytes, option: str, text: bytes) -> _Pattern:
        """A pattern reaches keys that the request does not name, which routing and ACLs have not seen."""
        if self._in_cluster and text != b"#" and _slot_of_pattern(text) != key_slot(key):
            raise CommandError(
                f"ERR {option} option of SORT denied in Cluster mode when keys formed by the pattern may be "
                "in different slots."
            )
        if not self._reads_every_key(client):
            raise CommandError(f"ERR {option} option of SORT denied due to insufficient ACL permissions.")
        return _Pattern(text)
