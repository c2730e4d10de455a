"""XINFO: what a stream, its groups and their consumers look like."""

from itertools import islice

from slotkeeper_node.commands.stream.delivery import group_of
from slotkeeper_node.commands.subcommands import bad_subcommand
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import NO_SUCH_KEY, CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import Reply
from slotkeeper_node.store.stream import LAST_ID, Stream, format_id
from slotkeeper_node.store.stream_groups import Consumer, Group

XINFO = Container("xinfo", "Describes streams.", help_traits="@stream")

_USUAL_COUNT = 10


def _existing(client: Client, key: bytes) -> Stream:
    if (stream := client.db.get_as(key, Stream)) is None:
        raise CommandError(NO_SUCH_KEY)
    return stream


@command("readonly @stream", Key("RO access", 2), name="xinfo|stream")
def describe_stream(client: Client, key: bytes, *options: bytes) -> Reply:
    """Describes a stream and, with FULL, its entries, groups and consumers."""
    stream = _existing(client, key)
    basics: dict[bytes, Reply] = {
        b"length": len(stream),
        b"radix-tree-keys": stream.block_count,
        b"radix-tree-nodes": stream.block_count + 1,
        b"last-generated-id": format_id(stream.last_id),
        b"max-deleted-entry-id": format_id(stream.max_deleted_id),
        b"entries-added": stream.entries_added,
        b"recorded-first-entry-id": format_id(stream.first_id),
    }
    if not options:
        first, last = stream.get(stream.first_id), stream.get(stream.top_id)
        return basics | {b"groups": len(stream.groups), b"first-entry": first, b"last-entry": last}
    if len(options) not in (1, 3) or [word.upper() for word in options[:2]] not in (
        [b"FULL"],
        [b"FULL", b"COUNT"],
    ):
        raise bad_subcommand(client.args)
    count = parse_integer(options[2]) if len(options) == 3 else -1
    count = _USUAL_COUNT if count < 0 else count
    groups = [_full_group(stream, name, count or None) for name in sorted(stream.groups)]
    return basics | {b"entries": stream.range(0, LAST_ID, count), b"groups": groups}


def _progress(stream: Stream, group: Group) -> dict[bytes, Reply]:
    read = group.entries_read
    if not stream or max(group.last_id, stream.max_deleted_id) < stream.first_id:
        read = stream.entries_added - len(stream)
    elif read is None or stream.has_gap_from(group.last_id):
        read = stream.entries_up_to(group.last_id)
    return {
        b"last-delivered-id": format_id(group.last_id),
        b"entries-read": group.entries_read,
        b"lag": None if read is None else stream.entries_added - read,
    }


def _full_group(stream: Stream, name: bytes, count: int | None) -> Reply:
    group = stream.groups[name]
    shown = islice(group.pending, count)
    return {
        b"name": name,
        **_progress(stream, group),
        b"pel-count": len(group.pending),
        b"pending": [(each.id_text, each.consumer, each.time, each.count) for each in shown],
        b"consumers": [_full_consumer(consumer, count) for _, consumer in sorted(group.consumers.items())],
    }


def _full_consumer(consumer: Consumer, count: int | None) -> Reply:
    shown = islice(consumer.pending, count)
    return {
        b"name": consumer.name,
        b"seen-time": consumer.seen_time,
        b"active-time": consumer.active_time,
        b"pel-count": len(consumer.pending),
        b"pending": [(each.id_text, each.time, each.count) for each in shown],
    }


@command("readonly @stream", Key("RO access", 2), name="xinfo|groups")
def describe_groups(client: Client, key: bytes) -> Reply:
    """Lists a stream's consumer groups."""
    stream = _existing(client, key)
    return [
        {
            b"name": name,
            b"consumers": len(group.consumers),
            b"pending": len(group.pending),
            **_progress(stream, group),
        }
        for name, group in sorted(stream.groups.items())
    ]


@command("readonly @stream", Key("RO access", 2), name="xinfo|consumers", tips="nondeterministic_output")
def describe_consumers(client: Client, key: bytes, group: bytes) -> Reply:
    """Lists a group's consumers."""
    return [
        {
            b"name": name,
            b"pending": len(consumer.pending),
            b"idle": max(client.now - consumer.seen_time, 0),
            b"inactive": -1 if consumer.active_time < 0 else max(client.now - consumer.active_time, 0),
        }
        for name, consumer in sorted(group_of(_existing(client, key), key, group).consumers.items())
    ]
