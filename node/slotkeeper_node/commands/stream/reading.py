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
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.dispatch.keyspecs import Keys, KeyUse
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import NULL_ARRAY, FlatMap, Reply
from slotkeeper_node.store.stream import LAST_ID, Stream

_FROM_SCRIPT = Origin.SCRIPT
_COUNT_AFTER_WAITING = 1000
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


def _parse(client: Client, words: tuple[bytes, ...], *, grouped: bool) -> _Read:
    read, at = _Read(), 0
    while at < len(words):
        option, left = keyword(words[at]), len(words) - at - 1
        if option == b"STREAMS" and left:
            read.streams = _keys_and_ids(words[at + 1 :])
            return read
        if option == b"BLOCK" and left:
            if client.origin is _FROM_SCRIPT:
                name = as_text(client.args[0])
                raise CommandError(f"ERR {name} command is not allowed with BLOCK option from scripts")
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


def _keys_and_ids(words: tuple[bytes, ...]) -> list[tuple[bytes, bytes]]:
    count = len(words) // 2
    if len(words) % 2:
        raise CommandError(
            "ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified."
        )
    return [(words[number], words[count + number]) for number in range(count)]


def _by_stream(client: Client, found: Sequence[tuple[bytes, Reply]]) -> Reply:
    return FlatMap(item for pair in found for item in pair) if client.protocol == 3 else found


@command("readonly blocking @stream", Keys("RO access", keyword="STREAMS", limit=2), arity=-4)
def xread(client: Client, *options_and_streams: bytes) -> Reply | Block:
    """Reads the entries after given IDs from streams, and can wait for them."""
    read = _parse(client, options_and_streams, grouped=False)
    found, positions = [], dict[bytes, int]()
    for key, after in read.streams:
        stream = client.db.get_as(key, Stream)
        if after == b">":
            raise CommandError(
                "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> "
                "<consumer> option."
            )
        position = parse_id(after) if after != b"$" else 0 if stream is None else stream.last_id
        positions.setdefault(key, position)
        if stream and (entries := stream.range(position + 1, LAST_ID, read.count)):
            found.append((key, entries))
    if found or read.timeout is None:
        return _by_stream(client, found) if found else NULL_ARRAY
    return Block(list(positions), read.timeout, partial(_serve_reader, client, read, positions))


def _serve_reader(client: Client, read: _Read, positions: dict[bytes, int], key: bytes) -> Reply:
    if (stream := _stream_if_any(client, key)) is None:
        return None
    entries = stream.range(positions[key] + 1, LAST_ID, read.count or _COUNT_AFTER_WAITING)
    return _by_stream(client, [(key, entries)]) if entries else None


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
    read = _parse(client, options_and_streams, grouped=True)
    if read.group is None:
        raise CommandError("ERR Missing GROUP option for XREADGROUP")
    sources = [
        (open_group(client, key, read.group, " in XREADGROUP with GROUP option"), _group_position(after))
        for key, after in read.streams
    ]
    found = []
    for source, position in sources:
        if position != _UNDELIVERED:
            found.append((source.key, _redeliver(source, read, position)))
        elif entries := _deliver_new(source, read, read.count):
            found.append((source.key, entries))
    if found or read.timeout is None:
        return _by_stream(client, found) if found else NULL_ARRAY
    keys = [key for key, _ in read.streams]
    return Block(keys, read.timeout, partial(_serve_consumer, client, read, read.group))


def _group_position(after: bytes) -> int:
    if after == b"$":
        raise CommandError(
            "ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history of this "
            "consumer by specifying a proper ID, or use the > ID to get new messages. The $ ID would just "
            "return an empty result set."
        )
    return _UNDELIVERED if after == b">" else parse_id(after)


def _serve_consumer(client: Client, read: _Read, name: bytes, key: bytes) -> Reply:
    if (stream := _stream_if_any(client, key)) is None:
        raise CommandError("UNBLOCKED the stream key no longer exists")
    if name not in stream.groups:
        raise CommandError("NOGROUP the consumer group this client was blocked on no longer exists")
    source = OpenGroup(client, key, name, stream)
    entries = _deliver_new(source, read, read.count or _COUNT_AFTER_WAITING)
    return _by_stream(client, [(key, entries)]) if entries else None


def _deliver_new(source: OpenGroup, read: _Read, count: int) -> Sequence[Reply]:
    stream, group, now = source.stream, source.group, source.client.now
    entries = stream.range(group.last_id + 1, LAST_ID, count)
    if not entries:
        return entries
    consumer = source.consumer(read.consumer)
    for text, _ in entries:
        entry_id = group.last_id = parse_id(text)
        if group.entries_read is None or stream.has_gap_from(entry_id):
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
