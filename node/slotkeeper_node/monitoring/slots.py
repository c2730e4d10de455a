"""The time and the traffic that clients' requests cost in each slot."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.store.slots import key_slot


@dataclass(slots=True)
class Usage:
    nanoseconds: int = 0
    bytes_in: int = 0
    bytes_out: int = 0


class SlotUsage:
    def __init__(self, is_served: Callable[[int], bool]) -> None:
        self.by_slot: defaultdict[int, Usage] = defaultdict(Usage)
        self._is_served = is_served
        # EXEC, and a reply that comes after a wait, belong to the slot that the client named before.
        self._last_slot: dict[Client, int] = {}

    def count(self, client: Client, args: list[bytes] | None, nanoseconds: int, reply_size: int) -> None:
        command = client.command
        if command is None or client.closed:
            return
        slot = self._last_slot.pop(client, None)
        is_queued = client.transaction is not None and command.name != "multi"
        if args is not None and (keys := _keys(command, args)):
            slot = key_slot(keys[0])
        elif args is not None and command.name != "exec" and not is_queued:
            return
        if slot is None or not self._is_served(slot):
            return
        self._last_slot[client] = slot
        client.on_close(self._forget)
        usage = self.by_slot[slot]
        usage.nanoseconds += nanoseconds
        usage.bytes_in += _encoded_size(args) if args else 0
        usage.bytes_out += reply_size

    def forget_lost_slots(self) -> None:
        for slot in [slot for slot in self.by_slot if not self._is_served(slot)]:
            del self.by_slot[slot]

    def _forget(self, client: Client) -> None:
        self._last_slot.pop(client, None)


def _keys(command: Command, args: list[bytes]) -> list[bytes]:
    return command.keys(args) if len(args) >= abs(command.declaration.arity) else []


def _encoded_size(args: list[bytes]) -> int:
    size = len(str(len(args))) + len("*\r\n")
    for word in args:
        size += len(word) + len(str(len(word))) + len("$\r\n\r\n")
    return size
