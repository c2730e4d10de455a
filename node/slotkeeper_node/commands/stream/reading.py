"""XREAD and XREADGROUP, which can wait for entries."""

from collections.abc import Sequence
from functools import partial
from itertools import islice

from slotkeeper_node.commands.arguments import keyword
from slotkeeper_node.commands.stream.delivery import OpenGroup, one_more, open_group
from slotkeeper_node.commands.stream.ids import parse_id
from slotkeeper_node.dispatch.blocking import Block, parse_timeout_milliseconds
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Keys, KeyUse
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import NULL_ARRAY, FlatMap, Reply
from slotkeeper_node.store.stream import LAST_ID, Stream

_UNDELIVERED = LAST_ID
_WORDS_AFTER = {b"GROUP": 2, b"COUNT": 1, b"BLOCK": 1}


class _Read:
    def __init__(self) -> None:
        self.count = 0
        self.timeout: int | None = None
        self.group: bytes | None = None
        self.consumer = b""
        self.acknowledges = True
        self.streams: list[tuple[bytes, bytes]] = []


def _parse(words: tuple[bytes, ...], *, grouped: bool) -> _Read:
    read, at = _Read(), 0
    while at < len(words):
        option, left = keyword(words[at]), len(words) - at - 1
        if option == b"STREAMS" and left:
            read.streams = _keys_and_ids(words[at + 1 :], grouped)
            return read
        if option == b"BLOCK" and left:
            read.timeout, at = parse_timeout_milliseconds(words[at + 1]), at + 2
        elif option == b"COUNT" and left:
            read.count, at = max(parse_integer(words[at + 1]), 0), at + 2
        elif option != b"NOACK" and not (option == b"GROUP" and left >= 2):
            break
        elif not grouped:
            raise CommandError(
                f"ERR The {option.decode()} option is only supported by XREADGROUP. You called XREAD instead."
            )
        elif option == b"GROUP":
            read.group, read.consumer, at = words[at + 1], words[at + 2], at + 3
        else:
            read.acknowledges, at = False, at + 1
    raise CommandError(SYNTAX)


def _keys_and_ids(words: tuple[bytes, ...], grouped: bool) -> list[tuple[bytes, bytes]]:
    count = len(words) // 2
    if len(words) % 2:
        name, sign = ("xreadgroup", ">") if grouped else ("xread", "$")
        raise CommandError(
            f"ERR Unbalanced '{name}' list of streams: for each stream key an ID or '{sign}' must be "
            "specified."
        )
    return [(words[number], words[count + number]) for number in range(count)]


def _by_stream(client: Client, found: Sequence[tuple[bytes, Reply]]) -> Reply:
    return FlatMap(item for pair in found for item in pair) if client.protocol == 3 else found


@command("readonly blocking @stream", Keys("RO access", keyword="STREAMS", limit=2), arity=-4)
def xread(client: Client, *options_and_streams: bytes) -> Reply | Block:
    """Reads the entries after given IDs from streams, and can wait for them."""
    read = _parse(options_and_streams, grouped=False)
    found, positions = [], dict[bytes, int]()
    for key, after in read.streams:
        stream = client.db.get_as(key, Stream)
        if after == b">":
            raise CommandError(
                "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> "
                "<consumer> option."
            )
        if after == b"+" and stream:
            position = stream.top_id - 1
        elif after == b"$" or after == b"+":
            position = 0 if stream is None else stream.last_id
        else:
            position = parse_id(after)
        positions.setdefault(key, position)
        if stream and (entries := stream.range(position + 1, LAST_ID, read.count)):
            found.append((key, entries))
    if found or read.timeout is None:
        return _by_stream(client, found) if found else NULL_ARRAY
    return Block(list(positions), read.timeout, partial(_serve_reader, client, read, positions))


def _serve_reader(client: Client, read: _Read, positions: dict[bytes, int], _key: bytes) -> Reply:
    found = []
    for key, position in positions.items():
        stream = _stream_if_any(client, key)
        if stream and (entries := stream.range(position + 1, LAST_ID, read.count)):
            found.append((key, entries))
    return _by_stream(client, found) if found else None


def _stream_if_any(client: Client, key: bytes) -> Stream | None:
    return client.db.get_as(key, Stream) if client.db.type_name(key) == Stream.type_name else None


def _keys_after_options(args: Sequence[bytes]) -> list[KeyUse]:
    """A group or a consumer may be called `streams`, and must not hide the keys from ACLs and routing."""
    at = 1
    while at < len(args) and (option := args[at].upper()) != b"STREAMS":
        at += 1 + _WORDS_AFTER.get(option, 0)
    count = (len(args) - at - 1) // 2
    return [KeyUse(at + 1 + number, frozenset(["RO", "access"])) for number in range(count)]


@command(
    "write blocking @stream",
    Keys("RO access", index=4, keyword="STREAMS", limit=2),
    arity=-7,
    find_keys=_keys_after_options,
)
def xreadgroup(client: Client, *options_and_streams: bytes) -> Reply | Block:
    """Gives a consumer its group's new entries, or those that it has not acknowledged."""
    read = _parse(options_and_streams, grouped=True)
    if read.group is None:
        raise CommandError("ERR Missing GROUP option for XREADGROUP")
    found = _read_groups(client, read, read.group)
    if found is not None or read.timeout is None:
        return NULL_ARRAY if found is None else found
    keys, group = [key for key, _ in read.streams], read.group
    return Block(keys, read.timeout, partial(_serve_consumer, client, read, group), ends_without_key=True)


def _serve_consumer(client: Client, read: _Read, group: bytes, _key: bytes) -> Reply:
    return _read_groups(client, read, group)


def _read_groups(client: Client, read: _Read, group: bytes) -> Reply:
    """None if there is nothing to give."""
    sources = [
        (open_group(client, key, group, " in XREADGROUP with GROUP option"), _group_position(after))
        for key, after in read.streams
    ]
    found = []
    for source, position in sources:
        if position != _UNDELIVERED:
            found.append((source.key, _redeliver(source, read, position)))
        elif entries := _deliver_new(source, read):
            found.append((source.key, entries))
    return _by_stream(client, found) if found else None


def _group_position(after: bytes) -> int:
    if after == b"$" or after == b"+":
        sign = after.decode()
        raise CommandError(
            f"ERR The {sign} ID is meaningless in the context of XREADGROUP: you want to read the history of "
            f"this consumer by specifying a proper ID, or use the > ID to get new messages. The {sign} ID "
            "would just return an empty result set."
        )
    return _UNDELIVERED if after == b">" else parse_id(after)


def _deliver_new(source: OpenGroup, read: _Read) -> Sequence[Reply]:
    stream, group, now = source.stream, source.group, source.client.now
    entries = stream.range(group.last_id + 1, LAST_ID, read.count)
    consumer = source.consumer(read.consumer)
    if not entries:
        return entries
    if read.acknowledges:
        consumer.active_time = now
    first_id = stream.first_id
    for text, _ in entries:
        previous, entry_id = group.last_id, parse_id(text)
        group.last_id = entry_id
        if group.entries_read is None or previous < first_id or stream.has_gap_from(previous):
            group.entries_read = stream.entries_up_to(entry_id)
        else:
            group.entries_read += 1
        if read.acknowledges:
            source.deliver(entry_id, consumer, now, 1)
    source.record_position()
    return entries


def _redeliver(source: OpenGroup, read: _Read, after: int) -> Sequence[Reply]:
    consumer = source.consumer(read.consumer)
    entries: list[Reply] = []
    for earlier in list(islice(consumer.pending.starting_at(after + 1), read.count or None)):
        if entry := source.stream.get(earlier.entry_id):
            source.deliver(earlier.entry_id, consumer, source.client.now, one_more(earlier.count))
        entries.append(entry or (earlier.id_text, NULL_ARRAY))
    return entries
