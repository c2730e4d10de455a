"""Changes that are the same for several types."""

from collections.abc import Iterable

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.store.members import MemberMap
from slotkeeper_node.store.value import Value


def remove_members(
    client: Client, key: bytes, kind: type[MemberMap], members: Iterable[bytes], event: str
) -> int:
    value = client.db.get_as(key, kind)
    if value is None:
        return 0
    if removed := value.remove(members):
        client.shrank(key, value, event, removed)
    return removed


def store_result(client: Client, key: bytes, result: Value, event: str, changes: int = 1) -> int:
    """Replaces whatever `key` holds. An empty result deletes it."""
    if result:
        client.db.set(key, result)
        client.changed(key, event, changes)
    elif client.db.delete(key):
        client.changed(key, "del")
    return len(result)
