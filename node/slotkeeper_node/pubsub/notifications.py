"""Keyspace notifications: changes to keys, published on `__keyspace@0__:key` and `__keyevent@0__:event`."""

from functools import partial

from slotkeeper_node.dispatch.journal import Journal
from slotkeeper_node.protocol.numbers import format_integer
from slotkeeper_node.pubsub.broker import Broker
from slotkeeper_node.store.access import Access
from slotkeeper_node.store.database import Database

# The events that each letter of notify-keyspace-events selects.
EVENTS = {
    "g": "del expire persist rename_from rename_to move_from move_to copy_to restore",
    "$": "set setrange incrby incrbyfloat append setbit pfadd",
    "l": "lpush rpush lpop rpop linsert lset lrem ltrim sortstore",
    "s": "sadd srem spop sinterstore sunionstore sdiffstore",
    "h": "hset hincrby hincrbyfloat hdel hexpire hpersist hexpired",
    "z": "zadd zincr zrem zremrangebyscore zremrangebyrank zremrangebylex zpopmin zpopmax "
    "zinterstore zunionstore zdiffstore zrangestore georadiusstore geosearchstore",
    "t": "xadd xtrim xdel xsetid xgroup-create xgroup-setid xgroup-destroy xgroup-createconsumer "
    "xgroup-delconsumer",
    "x": "expired",
    "e": "evicted",
    "m": "keymiss",
    "n": "new",
}


class Notifications:
    """While no event is selected it is hooked into nothing, so it costs a write nothing."""

    def __init__(self, broker: Broker, journal: Journal, access: Access) -> None:
        self._broker = broker
        self._journal = journal
        self._access = access
        self._letters: frozenset[str] = frozenset()
        self._events: dict[str | None, bytes] = {}

    def select(self, letters: frozenset[str]) -> None:
        if self._events:
            self._journal.key_listeners.remove(self._announce)
        self._letters = letters if letters & {"K", "E"} else frozenset()
        names = [event for letter in self._letters for event in EVENTS.get(letter, "").split()]
        self._events = {name: name.encode() for name in names}
        if self._events:
            self._journal.key_listeners.append(self._announce)
        self._access.on_missed = partial(self._announce, event="keymiss") if "m" in self._letters else None
        self._access.on_created = partial(self._announce, event="new") if "n" in self._letters else None

    def _announce(self, db: Database, key: bytes, event: str | None) -> None:
        if (name := self._events.get(event)) is None:
            return
        number = format_integer(db.index)
        if "K" in self._letters:
            self._broker.publish(b"".join((b"__keyspace@", number, b"__:", key)), name)
        if "E" in self._letters:
            self._broker.publish(b"".join((b"__keyevent@", number, b"__:", name)), key)
