"""Commands about slots that a Valkey or later Redis primary sends its replicas, or leaves in its log."""

import re
from collections.abc import Sequence

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.commands.arguments import parse_bounded
from slotkeeper_node.commands.cluster.host import Host, enabled
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.replies import OK, Reply

_KEYS_PER_DELETION = 1024
_REDIS_IMPORT = re.compile(rb"(\w+):\w+:\w+:import:([\w-]+):(.*)")
_REDIS_ENDINGS = (b"completed", b"failed", b"canceled")


class PrimaryCommands:
    def __init__(self, cluster: Host | None) -> None:
        self._cluster = cluster

    def _admit(self, client: Client) -> Host:
        cluster = enabled(self._cluster)
        if client.origin not in (Origin.PRIMARY, Origin.LOG):
            raise CommandError(
                "ERR Only a node's own primary may send this. Slotkeeper moves slots with MIGRATE"
            )
        return cluster

    @command("write admin noscript", name="cluster|flushslot", arity=-3)
    def flush_slot(self, client: Client, slot: bytes, *_mode: bytes) -> Reply:
        """From a Valkey primary only: deletes the keys of a slot."""
        self._admit(client)
        return _delete_keys(client, _parse_ranges([slot, slot]))

    @command("write admin noscript", arity=-5)
    def trimslots(self, client: Client, keyword: bytes, count: bytes, *bounds: bytes) -> Reply:
        """From a Redis primary only: deletes the keys of slots that have moved."""
        self._admit(client)
        if keyword.lower() != b"ranges" or count != b"%d" % (len(bounds) // 2):
            raise CommandError(SYNTAX)
        return _delete_keys(client, _parse_ranges(bounds))

    @command("admin noscript stale", name="cluster|syncslots", arity=-3)
    def sync_slots(self, client: Client, *words: bytes) -> Reply:
        """From a Valkey or Redis primary only: tells how its import of whole slots stands."""
        copies = self._admit(client).core.strays
        match words:
            case b"ESTABLISH", b"SOURCE", _, b"NAME", name, b"SLOTSRANGE", *bounds:
                copies.note_copying(name, _parse_ranges(bounds))
            case b"FINISH", b"STATE", _, b"NAME", name, *_:
                copies.note_copying(name, 0)
            case b"CONF", b"ASM-TASK", task if found := _REDIS_IMPORT.fullmatch(task):
                name, state, ranges = found.groups()
                slots = _parse_ranges(re.findall(rb"\d+", ranges))
                copies.note_copying(name, 0 if state in _REDIS_ENDINGS else slots)
        return OK


def _parse_ranges(bounds: Sequence[bytes]) -> int:
    numbers = [parse_bounded(bound, 0, slot_sets.SLOT_COUNT - 1, SYNTAX) for bound in bounds]
    if len(numbers) % 2:
        raise CommandError(SYNTAX)
    slots = 0
    for first, last in zip(numbers[::2], numbers[1::2], strict=True):
        if first > last:
            raise CommandError(SYNTAX)
        slots |= slot_sets.span(first, last)
    return slots


def _delete_keys(client: Client, slots: int) -> Reply:
    """Logged as DEL, which every version can replay."""
    db = client.db
    for slot in slot_sets.each(slots):
        keys = db.keys_in_slot(slot, db.count_in_slot(slot))
        for start in range(0, len(keys), _KEYS_PER_DELETION):
            batch = keys[start : start + _KEYS_PER_DELETION]
            for key in filter(db.delete, batch):
                client.changed(key, "del")
            client.propagate(b"DEL", *batch)
    return OK
