"""XGROUP: creating, moving and removing groups and consumers."""

from slotkeeper_node.commands.stream.delivery import group_of
from slotkeeper_node.commands.stream.ids import parse_bound, parse_id
from slotkeeper_node.commands.subcommands import bad_subcommand
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import Container, command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.store.stream import Stream
from slotkeeper_node.store.stream_groups import Group

XGROUP = Container("xgroup", "Manages consumer groups.", help_traits="@stream")


def _existing(client: Client, key: bytes) -> Stream:
    if (stream := client.db.get_as(key, Stream)) is None:
        raise CommandError(
            "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use "
            "the MKSTREAM option to create an empty stream automatically."
        )
    return stream


def _parse_options(client: Client, options: tuple[bytes, ...], *, creating: bool) -> tuple[bool, int | None]:
    """MKSTREAM and ENTRIESREAD."""
    makes_stream, entries_read = False, -1
    words = iter(options)
    for word in words:
        if creating and word.upper() == b"MKSTREAM":
            makes_stream = True
        elif word.upper() == b"ENTRIESREAD" and (number := next(words, None)) is not None:
            if (entries_read := parse_integer(number)) < -1:
                raise CommandError("ERR value for ENTRIESREAD must be positive or -1")
        else:
            raise bad_subcommand(client.args)
    return makes_stream, None if entries_read < 0 else entries_read


@command("write denyoom @stream", Key("RW insert", 2), name="xgroup|create")
def create(client: Client, key: bytes, name: bytes, after: bytes, *options: bytes) -> Reply:
    """Creates a consumer group."""
    makes_stream, entries_read = _parse_options(client, options, creating=True)
    stream = client.db.get_as(key, Stream) if makes_stream else _existing(client, key)
    if len(options) > 3:
        raise bad_subcommand(client.args)
    last_id = parse_id(after) if after != b"$" else 0 if stream is None else stream.last_id
    groups = client.db.get_or_create(key, Stream).groups
    if name in groups:
        raise CommandError("BUSYGROUP Consumer Group name already exists")
    groups[name] = Group(last_id, entries_read)
    if stream is None:
        client.changed(key, None, 0)
    client.changed(key, "xgroup-create")
    return OK


@command("write @stream", Key("RW update", 2), name="xgroup|setid")
def set_id(client: Client, key: bytes, name: bytes, after: bytes, *options: bytes) -> Reply:
    """Sets the last ID that a group was given."""
    _, entries_read = _parse_options(client, options, creating=False)
    stream = _existing(client, key)
    group = group_of(stream, key, name)
    if len(options) > 2:
        raise bad_subcommand(client.args)
    group.last_id = stream.last_id if after == b"$" else parse_bound(after)
    group.entries_read = entries_read
    client.changed(key, "xgroup-setid")
    return OK


@command("write @stream", Key("RW delete", 2), name="xgroup|destroy")
def destroy(client: Client, key: bytes, name: bytes) -> Reply:
    """Removes a consumer group."""
    if _existing(client, key).groups.pop(name, None) is None:
        return 0
    client.changed(key, "xgroup-destroy")
    return 1


@command("write denyoom @stream", Key("RW insert", 2), name="xgroup|createconsumer")
def create_consumer(client: Client, key: bytes, name: bytes, consumer: bytes) -> Reply:
    """Adds a consumer to a group."""
    group = group_of(_existing(client, key), key, name)
    if consumer in group.consumers:
        return 0
    group.add_consumer(consumer, client.now)
    client.changed(key, "xgroup-createconsumer")
    return 1


@command("write @stream", Key("RW delete", 2), name="xgroup|delconsumer")
def delete_consumer(client: Client, key: bytes, name: bytes, consumer: bytes) -> Reply:
    """Removes a consumer, and its pending entries, from a group."""
    pending = group_of(_existing(client, key), key, name).remove_consumer(consumer)
    if pending is not None:
        client.changed(key, "xgroup-delconsumer")
    return pending or 0
