"""Finds a key that a snapshot holds twice, when its keys do not stay in memory to be compared."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.records import stored_keys
from slotkeeper_node.store.database import Database

# Each pile is searched in one step, so it must stay small.
_PILES = 4096
_KEYS_PER_STEP = 1000


class Fingerprints:
    """Eight bytes for each key."""

    def __init__(self, pause: Callable[[], object]) -> None:
        self._pause = pause
        self._piles: defaultdict[int, array[int]] = defaultdict(partial(array, "q"))
        # Should two keys share a fingerprint by chance, they will not at the next attempt.
        self._salt = HOST.clock.time_ns()

    def take(self, databases: Sequence[Database]) -> None:
        for database in filter(len, databases):
            prefix = b"%d %d " % (self._salt, database.index)
            for count, key in enumerate(stored_keys(database), 1):
                fingerprint = hash(prefix + key)
                self._piles[fingerprint % _PILES].append(fingerprint)
                if count % _KEYS_PER_STEP == 0:
                    self._pause()

    def any_repeats(self) -> bool:
        """Forgets them as it goes."""
        for number in range(_PILES):
            pile = self._piles.pop(number, ())
            if len(set(pile)) < len(pile):
                return True
            self._pause()
        return False
