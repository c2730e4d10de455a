"""HSCAN, SSCAN and ZSCAN."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from slotkeeper_node.commands.arguments import parse_cursor, parse_scan_options
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.members import MemberMap

_M = TypeVar("_M", bound=MemberMap)


def scan_members(
    client: Client,
    key: bytes,
    kind: type[_M],
    cursor: bytes,
    words: Sequence[bytes],
    value_of: Callable[[_M, bytes], bytes | None] | None = None,
) -> Reply:
    """With `value_of`, each member is followed by its value."""
    position = parse_cursor(cursor)
    value = client.db.get_as(key, kind)
    if value is None:
        return b"0", []
    options = parse_scan_options(words)
    position, members = value.scan(position, options.count)
    if options.matches:
        members = options.matches.select(members)
    if value_of is None:
        return b"%d" % position, members
    return b"%d" % position, [word for member in members for word in (member, value_of(value, member))]
