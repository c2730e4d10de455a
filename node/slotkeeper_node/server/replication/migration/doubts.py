"""Keys of which the target of a MIGRATE may hold a copy while this shard still has them.

The list is a note, so the shard's next primary knows it too.
"""

from collections.abc import Callable, Iterable

from slotkeeper_node.replication.notes import Notes
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.slots import key_slot

_TOPIC = "doubts/"


class Doubts:
    def __init__(self, notes: Notes, db: Database) -> None:
        self._notes = notes
        self._db = db

    def __bool__(self) -> bool:
        return bool(self._notes.items(_TOPIC))

    def __contains__(self, key: bytes) -> bool:
        note = self._notes.get(f"{_TOPIC}{key_slot(key)}")
        return note is not None and b",%b," % key.hex().encode() in note and key in self._db

    def _of(self, slot: int) -> set[bytes]:
        note = self._notes.get(f"{_TOPIC}{slot}")
        return {bytes.fromhex(text) for text in note[1:-1].decode().split(",")} if note else set()

    def among(self, keys: list[bytes]) -> set[bytes]:
        return set[bytes]().union(*map(self._of, set(map(key_slot, keys)))).intersection(keys)

    def revise(self, keys: list[bytes], *, doubted: Iterable[bytes]) -> None:
        """Of `keys`, only `doubted` stay or become so."""
        by_slot: dict[int, set[bytes]] = {slot: set() for slot in map(key_slot, keys)}
        for key in doubted:
            by_slot.setdefault(key_slot(key), set()).add(key)
        named = set(keys)
        for slot, its_doubted in by_slot.items():
            self._record(slot, self._of(slot) - named | its_doubted)

    def _record(self, slot: int, keys: Iterable[bytes]) -> None:
        texts = sorted(key.hex() for key in keys)
        self._notes.set(f"{_TOPIC}{slot}", f",{','.join(texts)},".encode() if texts else None)

    def review(self, still_matters: Callable[[int, bytes], bool]) -> None:
        for topic, _ in self._notes.items(_TOPIC):
            slot = int(topic.removeprefix(_TOPIC))
            self._record(
                slot, (key for key in self._of(slot) if key in self._db and still_matters(slot, key))
            )
