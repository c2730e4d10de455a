"""How commands find a hash, so that none of them sees a field that has expired."""

from collections.abc import Iterable
from functools import cached_property

from slotkeeper_node.commands.hashes.arguments import Words
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.host import HOST
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.members import MemberMap

# Active expiry takes the rest, so that no request waits for a million.
_MOST_DELETED_IN_PASSING = 1000
_MOST_RANDOM_TRIES = 16


class Unexpired(MemberMap):
    """A hash without its expired fields, for one command that cannot delete them: on a replica, say."""

    def __init__(self, whole: Hash, now: int) -> None:
        self._whole = whole
        self._now = now

    def __len__(self) -> int:
        return len(self._whole) - self._whole.count_expired(self._now)

    def __contains__(self, field: bytes) -> bool:
        return self.get(field) is not None

    def get(self, field: bytes) -> bytes | None:
        return None if _has_expired(self._whole, field, self._now) else self._whole.get(field)

    def deadline(self, field: bytes) -> int | None:
        return None if _has_expired(self._whole, field, self._now) else self._whole.deadline(field)

    def value_length(self, field: bytes) -> int:
        return 0 if _has_expired(self._whole, field, self._now) else self._whole.value_length(field)

    def members(self) -> list[bytes]:
        return self._members

    def flat(self) -> list[bytes]:
        return [text for field in self._members for text in (field, self._whole.get(field) or b"")]

    def random_member(self) -> bytes:
        for _ in range(_MOST_RANDOM_TRIES):
            if (field := self._whole.random_member()) in self:
                return field
        return HOST.random.choice(self._members)

    def scan(self, cursor: int, count: int) -> tuple[int, list[bytes]]:
        cursor, fields = self._whole.scan(cursor, count)
        return cursor, [field for field in fields if field in self]

    @cached_property
    def _members(self) -> list[bytes]:
        return [field for field in self._whole.members() if not _has_expired(self._whole, field, self._now)]


def to_read(client: Client, key: bytes) -> Hash | Unexpired:
    """An empty one if there is none."""
    value = client.db.get_as(key, Hash)
    if value is None:
        return Hash()
    if client.db.has_expired_fields(value) and client.db.may_expire_fields(key):
        _delete_expired(client.db, key, value, ())
    return readable(client.db, value)


def readable(db: Database, value: Hash) -> Hash | Unexpired:
    return Unexpired(value, db.access.now) if db.has_expired_fields(value) else value


def to_change(client: Client, key: bytes, fields: Iterable[bytes]) -> Hash:
    """Only `fields` may be looked at. If there is none, an empty one that is not stored."""
    value = client.db.get_as(key, Hash)
    if value is None:
        return Hash()
    if client.db.has_expired_fields(value):
        _delete_expired(client.db, key, value, fields)
    return value


def to_fill(client: Client, key: bytes, flat: Words) -> Hash:
    """Likewise for fields that are each followed by a value, but it is stored if it is new."""
    value = client.db.get_or_create(key, Hash)
    if client.db.has_expired_fields(value):
        _delete_expired(client.db, key, value, flat[::2])
        return client.db.get_or_create(key, Hash)
    return value


def _delete_expired(db: Database, key: bytes, value: Hash, named: Iterable[bytes]) -> None:
    now = db.access.now
    fields = value.expired(now, _MOST_DELETED_IN_PASSING)
    fields += [field for field in named if _has_expired(value, field, now)]
    db.expire_fields(key, value, list(dict.fromkeys(fields)))


def _has_expired(value: Hash, field: bytes, now: int) -> bool:
    deadline = value.deadline(field)
    return deadline is not None and deadline < now
