"""Wires up the value types: the limits of their packed forms, and the commands that need settings."""

from functools import partial

from slotkeeper_node.acl.requests import may_read_every_key
from slotkeeper_node.commands.bitfields import BitfieldCommands
from slotkeeper_node.commands.bitmaps import BitCommands
from slotkeeper_node.commands.hyperloglogs import HyperLogLogCommands
from slotkeeper_node.commands.sort import SortCommands
from slotkeeper_node.config.options import collections as options
from slotkeeper_node.config.options.streams import STREAM_NODE_MAX_BYTES, STREAM_NODE_MAX_ENTRIES
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.protocol.replies import OK
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.store.hash import LIMIT as HASH_LIMIT
from slotkeeper_node.store.set import INTEGER_LIMIT
from slotkeeper_node.store.sorted_set import LIMIT as SORTED_SET_LIMIT
from slotkeeper_node.store.stream import set_block_limits


def install_value_types(parts: CommonParts) -> None:
    watch = parts.settings.watch
    watch(options.HASH_MAX_LISTPACK_ENTRIES, partial(setattr, HASH_LIMIT, "entries"))
    watch(options.HASH_MAX_LISTPACK_VALUE, partial(setattr, HASH_LIMIT, "length"))
    watch(options.SET_MAX_INTSET_ENTRIES, partial(setattr, INTEGER_LIMIT, "entries"))
    watch(options.ZSET_MAX_LISTPACK_ENTRIES, partial(setattr, SORTED_SET_LIMIT, "entries"))
    watch(options.ZSET_MAX_LISTPACK_VALUE, partial(setattr, SORTED_SET_LIMIT, "length"))
    block_limits = STREAM_NODE_MAX_ENTRIES, STREAM_NODE_MAX_BYTES
    parts.settings.watch_all(
        block_limits, lambda: set_block_limits(*(parts.settings[each] for each in block_limits))
    )
    parts.commands.register(
        SortCommands(in_cluster=parts.mode == "cluster", reads_every_key=may_read_every_key),
        BitCommands(parts.settings),
        BitfieldCommands(parts.settings),
        HyperLogLogCommands(parts.settings),
    )
    parts.debug.add("quicklist-packed-threshold", _packed_threshold)


def _packed_threshold(client: Client, size: bytes) -> str:
    """Has no effect: a list item has a pack to itself once it is over 8 KB."""
    return OK
