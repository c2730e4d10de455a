"""CLUSTER SLOT-STATS."""

from collections.abc import Callable, Sequence

from slotkeeper_node.cluster import slots as slot_sets
from slotkeeper_node.cluster.slots import SLOT_COUNT
from slotkeeper_node.commands.arguments import Arguments, parse_bounded
from slotkeeper_node.commands.cluster.changes import parse_slot
from slotkeeper_node.commands.cluster.host import Host, enabled
from slotkeeper_node.commands.subcommands import bad_subcommand
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.monitoring.slots import SlotUsage, Usage
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.database import Database

_BAD_LIMIT = f"ERR Limit has to lie in between 1 and {SLOT_COUNT} (maximum number of slots)."
_UNUSED = Usage()


class SlotStats:
    def __init__(self, cluster: Host | None, db: Database) -> None:
        self.usage: SlotUsage | None = None
        self._cluster = cluster
        self._db = db

    def is_served(self, slot: int) -> bool:
        """By this node's shard."""
        view = enabled(self._cluster).core.view
        return view.owner(slot) is view.my_primary

    @command(
        "loading stale",
        name="cluster|slot-stats",
        arity=-4,
        tips="nondeterministic_output request_policy:all_shards",
    )
    def slot_stats(self, client: Client, *choice: bytes) -> Reply:
        """Gives the figures of this shard's slots: those in a SLOTSRANGE, or the first ones by ORDERBY."""
        runs = slot_sets.ranges(enabled(self._cluster).core.view.my_primary.slots)
        slots, metrics = [slot for first, last in runs for slot in range(first, last + 1)], self._metrics()
        match choice[0].lower(), choice[1:]:
            case b"slotsrange", (start, end):
                first, last = parse_slot(start), parse_slot(end)
                if first > last:
                    raise CommandError(
                        f"ERR Start slot number {first} is greater than end slot number {last}"
                    )
                slots = [slot for slot in slots if first <= slot <= last]
            case b"orderby", (name, *options):
                if (metric := metrics.get(name.lower())) is None:
                    raise CommandError("ERR Unrecognized sort metric for ORDERBY.")
                limit, descending = _parse_order(options)
                slots = sorted(slots, key=metric, reverse=descending)[:limit]
            case _:
                raise bad_subcommand(client.args)
        return [[slot, {name: metric(slot) for name, metric in metrics.items()}] for slot in slots]

    def _metrics(self) -> dict[bytes, Callable[[int], int]]:
        if self.usage is None:
            return {b"key-count": self._db.count_in_slot}
        of = self.usage.by_slot.get
        return {
            b"key-count": self._db.count_in_slot,
            b"cpu-usec": lambda slot: of(slot, _UNUSED).nanoseconds // 1000,
            b"network-bytes-in": lambda slot: of(slot, _UNUSED).bytes_in,
            b"network-bytes-out": lambda slot: of(slot, _UNUSED).bytes_out,
        }


def _parse_order(words: Sequence[bytes]) -> tuple[int, bool]:
    """The limit, and whether the greatest come first."""
    limits, directions = [], []
    for option in (arguments := Arguments(words)):
        if option == b"LIMIT":
            limits.append(parse_bounded(arguments.take(), 1, SLOT_COUNT, _BAD_LIMIT))
        elif option in (b"ASC", b"DESC"):
            directions.append(option)
        else:
            raise CommandError(SYNTAX)
        if len(limits) > 1 or len(directions) > 1:
            raise CommandError("ERR Multiple filters of the same type are disallowed.")
    return limits[0] if limits else SLOT_COUNT, directions != [b"ASC"]
