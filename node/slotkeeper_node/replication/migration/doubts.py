"""Keys of which the target of a MIGRATE may hold a copy that is not the real one.

While its slot is migrating, the source answers for such a key and lists it among the slot's, even once it has
been deleted. Its next MIGRATE overwrites or erases the copy, and only that ends the doubt.

Doubts are notes, so the shard's next primary knows them too.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import count

from slotkeeper_node.replication.notes import SLOT_NOTES, Notes
from slotkeeper_node.replication.trail import Trail
from slotkeeper_node.store.slots import SLOT_COUNT, key_slot

# Followed by a slot, or for the keys of one MIGRATE under way by a number beyond the slots.
_TOPIC = "doubts/"
_EMPTY = b","
_LARGEST_NOTE = 16 * 1024 * 1024


class Doubts:
    def __init__(self, notes: Notes, entropy: Callable[[int], bytes]) -> None:
        self._notes = notes
        # Unlike those of an earlier primary, whose declarations may still stand.
        self._numbers = count(SLOT_COUNT + int.from_bytes(entropy(6)))
        self._under_way: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._notes.items(_TOPIC))

    def __contains__(self, key: bytes) -> bool:
        slot, text = key_slot(key), b",%b," % key.hex().encode()
        return self._is_migrating(slot) and any(
            text in note for number, note in self._lists() if number == slot or number >= SLOT_COUNT
        )

    def in_slot(self, slot: int) -> set[bytes]:
        """Leaves out this node's MIGRATEs under way, whose keys no client can delete."""
        if not self._is_migrating(slot):
            return set()
        inherited = (key for number in self._inherited() for key in self._read(number))
        return self._read(slot).union(key for key in inherited if key_slot(key) == slot)

    def among(self, keys: list[bytes]) -> set[bytes]:
        self._adopt()
        slots = [number for number, _ in self._lists() if self._is_migrating(number)]
        return set[bytes]().union(*map(self._read, slots)).intersection(keys) if slots else set()

    def leaving(self, keys: list[bytes]) -> list[bytes]:
        """Those that a MIGRATE puts in doubt. Of any other key, the target's copy may be the real one."""
        slots = list(map(key_slot, keys))
        migrating = set(filter(self._is_migrating, set(slots)))
        return [key for key, slot in zip(keys, slots, strict=True) if slot in migrating]

    def has_room_for(self, keys: Iterable[bytes]) -> bool:
        full = {number for number, note in self._lists() if len(note) > _LARGEST_NOTE}
        return not full or full.isdisjoint(map(key_slot, keys))

    def declare(self, keys: list[bytes]) -> int:
        """Doubts keys that are about to be sent, until the result is given to `withdraw`."""
        self._adopt()
        number = next(self._numbers)
        self._under_way.add(number)
        self._write(number, keys)
        return number

    def withdraw(self, declaration: int) -> None:
        self._write(declaration, ())
        self.disown(declaration)

    def disown(self, declaration: int) -> None:
        """Its MIGRATE has ended. Unless it was withdrawn, all of its keys stay in doubt."""
        self._under_way.discard(declaration)

    def revise(self, *, settled: Iterable[bytes] = (), doubted: Iterable[bytes] = ()) -> None:
        any_kept = any(number < SLOT_COUNT for number, _ in self._lists())
        removed, added = _by_slot(settled if any_kept else ()), _by_slot(doubted)
        for slot in removed.keys() | added.keys():
            self._write(slot, sorted(self._read(slot) - removed[slot] | added[slot]))

    def review(self, is_ours: Callable[[int], bool]) -> None:
        """A move that is called off leaves the copies where they are, so doubts last as long as the slot."""
        self._adopt()
        for number, note in self._lists():
            if number < SLOT_COUNT and (note == _EMPTY or not is_ours(number)):
                self._write(number, ())

    def data_loaded(self, trail: Trail) -> None:
        """Redis moves keys without settling their doubts, so a moved key would pass for a deleted one."""
        if trail.continued_by_redis:
            self.forget()

    def forget(self) -> None:
        """On a replica. Empty lists remain, so that if it is promoted its own replicas hear of their end."""
        for topic, _ in self._notes.items(_TOPIC):
            self._notes.set(topic, _EMPTY)

    def _adopt(self) -> None:
        for number in self._inherited():
            self.revise(doubted=self._read(number))
            self._write(number, ())

    def _inherited(self) -> list[int]:
        """The declarations of MIGRATEs that a crash or a failover cut short."""
        return [n for n, _ in self._lists() if n >= SLOT_COUNT and n not in self._under_way]

    def _is_migrating(self, slot: int) -> bool:
        return (self._notes.get(f"{SLOT_NOTES}{slot}") or b"").startswith(b"migrating")

    def _lists(self) -> list[tuple[int, bytes]]:
        return [(int(topic.removeprefix(_TOPIC)), note) for topic, note in self._notes.items(_TOPIC)]

    def _read(self, number: int) -> set[bytes]:
        note = self._notes.get(f"{_TOPIC}{number}")
        return set(map(bytes.fromhex, note[1:-1].decode().split(","))) if note and note != _EMPTY else set()

    def _write(self, number: int, keys: Iterable[bytes]) -> None:
        texts = list(map(bytes.hex, keys))
        self._notes.set(f"{_TOPIC}{number}", f",{','.join(texts)},".encode() if texts else None)


def _by_slot(keys: Iterable[bytes]) -> defaultdict[int, set[bytes]]:
    by_slot = defaultdict[int, set[bytes]](set)
    for key in keys:
        by_slot[key_slot(key)].add(key)
    return by_slot
