"""HSCAN, SSCAN and ZSCAN."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from slotkeeper_node.commands.arguments import parse_cursor, parse_scan_options
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.members import MemberMap

_M = TypeVar("_M", bound=MemberMap)


def scan_members(
    look_up: Callable[[], _M | None],
    cursor: bytes,
    words: Sequence[bytes],
    value_of: Callable[[_M, bytes], bytes | None] | None = None,
    *,
    allow_novalues: bool = False,
) -> Reply:
    """With `value_of`, each member is followed by its value."""
    position = parse_cursor(cursor)
    value = look_up()
    if not value:
        return b"0", []
    options = parse_scan_options(words, allow_novalues=allow_novalues)
    position, members = value.scan(position, options.count)
    if options.matches:
        members = options.matches.select(members)
    if value_of is None or not options.with_values:
        return b"%d" % position, members
    return b"%d" % position, [word for member in members for word in (member, value_of(value, member))]
