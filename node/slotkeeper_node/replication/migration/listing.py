"""MIGRATE's option SLOTS, by which the source lists the keys itself.

A guard replaces it by KEYS, so routing and all that follows see an ordinary MIGRATE.
"""

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Stage
from slotkeeper_node.dispatch.hooks import Guard
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.replication.migration.doubts import Doubts
from slotkeeper_node.replication.migration.request import find_option
from slotkeeper_node.store.slots import SLOT_COUNT

_MOST_KEYS = 100_000


class Listing:
    def __init__(self, dispatcher: Dispatcher, doubts: Doubts) -> None:
        self._dispatcher = dispatcher
        self._doubts = doubts
        dispatcher.add_guard(Guard(Stage.LISTING, self._list_keys, commands=Flag.LISTS_KEYS))

    def _list_keys(self, client: Client, command: Command, args: list[bytes]) -> None:
        if (position := find_option(args, b"slots")) is None:
            return
        if len(args) < position + 3:
            raise CommandError(SYNTAX)
        if client.transaction is not None:
            raise CommandError("ERR MIGRATE with SLOTS is not allowed inside a transaction")
        count, *slots = map(parse_integer, args[position + 1 :])
        if not 0 < count <= _MOST_KEYS:
            raise CommandError(f"ERR The count after SLOTS must be from 1 to {_MOST_KEYS}")
        if not all(0 <= slot < SLOT_COUNT for slot in slots):
            raise CommandError("ERR Invalid slot")
        keys: list[bytes] = []
        for slot in dict.fromkeys(slots):
            keys += sorted(self._doubts.in_slot(slot))[: count - len(keys)]
            keys += client.db.keys_in_slot(slot, count - len(keys))
        args[position:] = b"KEYS", *keys
        self._dispatcher.recheck(client, command, args, Stage.ACL)
