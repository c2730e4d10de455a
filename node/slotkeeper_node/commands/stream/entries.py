"""Adding, listing and removing a stream's entries."""

from slotkeeper_node.commands.arguments import keyword
from slotkeeper_node.commands.stream.ids import LAST_SEQUENCE, parse_end, parse_id, parse_start
from slotkeeper_node.commands.stream.trimming import Trim, exact_trim
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import NO_SUCH_KEY, SYNTAX, CommandError, wrong_arity
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import NULL_ARRAY, OK, Reply
from slotkeeper_node.store.stream import LAST_ID, Stream, format_id

_EXHAUSTED = "ERR The stream has exhausted the last possible ID, unable to add more items"


@command("write denyoom fast @stream", Key("RW update"), arity=-5, tips="nondeterministic_output")
def xadd(client: Client, key: bytes, id_or_option: bytes, *rest: bytes) -> Reply:
    """Appends an entry to a stream, and can trim it."""
    if id_or_option != b"*" or len(rest) & 1:
        return _add_with_options(client, key, (id_or_option, *rest))
    added = client.db.get_or_create(key, Stream).append_at(client.now, rest)
    if added is None:
        raise CommandError(_EXHAUSTED)
    client.changed(key, "xadd")
    client.propagate(b"XADD", key, added, *rest)
    return added


def _add_with_options(client: Client, key: bytes, words: tuple[bytes, ...]) -> Reply:
    trim, creates, at = Trim(), True, 0
    while at < len(words) and words[at] != b"*":
        if size := trim.read(words, at):
            at += size
        elif keyword(words[at]) == b"NOMKSTREAM":
            creates, at = False, at + 1
        else:
            break
    wanted, fields = words[at] if at < len(words) else b"*", words[at + 1 :]
    picks_sequence = wanted.endswith(b"-*")
    entry_id = None if wanted == b"*" else parse_id(wanted[:-1] + b"0" if picks_sequence else wanted)
    trim.check(client, required=False)
    if not fields or len(fields) & 1:
        raise wrong_arity("xadd")
    if entry_id == 0 and not picks_sequence:
        raise CommandError("ERR The ID specified in XADD must be greater than 0-0")

    stream = client.db.get_or_create(key, Stream) if creates else client.db.get_as(key, Stream)
    if stream is None:
        return None
    if entry_id is None:
        added = stream.append_at(client.now, fields)
    else:
        added = _append(stream, entry_id, picks_sequence, fields)
    if added is None:
        raise CommandError(_EXHAUSTED)
    client.changed(key, "xadd")
    if trim.apply(stream):
        client.changed(key, "xtrim", 0)
    client.propagate(b"XADD", key, *(exact_trim(stream) if trim.approximate else words[:at]), added, *fields)
    return added


def _append(stream: Stream, entry_id: int, picks_sequence: bool, fields: tuple[bytes, ...]) -> bytes | None:
    last_id = stream.last_id
    if last_id == LAST_ID:
        return None
    if picks_sequence and entry_id <= last_id < entry_id + LAST_SEQUENCE:
        entry_id = last_id + 1
    if entry_id <= last_id:
        raise CommandError("ERR The ID specified in XADD is equal or smaller than the target stream top item")
    stream.append(entry_id, fields)
    return format_id(entry_id)


@command("write @stream", Key("RW delete"), arity=-4, tips="nondeterministic_output")
def xtrim(client: Client, key: bytes, *options: bytes) -> Reply:
    """Removes a stream's oldest entries."""
    trim, at = Trim(), 0
    while at < len(options):
        if not (size := trim.read(options, at)):
            raise CommandError(SYNTAX)
        at += size
    trim.check(client, required=True)
    stream = client.db.get_as(key, Stream)
    if stream is None or not (removed := trim.apply(stream)):
        return 0
    client.changed(key, "xtrim", removed)
    if trim.approximate:
        client.propagate(b"XTRIM", key, *exact_trim(stream))
    return removed


@command("write fast @stream", Key("RW delete"), arity=-3)
def xdel(client: Client, key: bytes, *ids: bytes) -> Reply:
    """Removes entries from a stream."""
    if (stream := client.db.get_as(key, Stream)) is None:
        return 0
    if removed := sum(map(stream.delete, [parse_id(text) for text in ids])):
        client.changed(key, "xdel", removed)
    return removed


@command("readonly fast @stream", Key("RO"))
def xlen(client: Client, key: bytes) -> Reply:
    """Counts a stream's entries."""
    return len(client.db.get_as(key, Stream) or ())


@command("readonly @stream", Key("RO access"))
def xrange(client: Client, key: bytes, start: bytes, end: bytes, *options: bytes) -> Reply:
    """Lists the entries between two IDs."""
    return _range(client, key, parse_start(start), parse_end(end), options, reverse=False)


@command("readonly @stream", Key("RO access"))
def xrevrange(client: Client, key: bytes, end: bytes, start: bytes, *options: bytes) -> Reply:
    """Lists the entries between two IDs, newest first."""
    return _range(client, key, parse_start(start), parse_end(end), options, reverse=True)


def _range(
    client: Client, key: bytes, start: int, end: int, options: tuple[bytes, ...], *, reverse: bool
) -> Reply:
    count = None
    for at in range(0, len(options), 2):
        if keyword(options[at]) != b"COUNT" or at + 1 == len(options):
            raise CommandError(SYNTAX)
        count = max(parse_integer(options[at + 1]), 0)
    if (stream := client.db.get_as(key, Stream)) is None:
        return []
    return NULL_ARRAY if count == 0 else stream.range(start, end, count or 0, reverse)


@command("write denyoom fast @stream", Key("RW update"))
def xsetid(client: Client, key: bytes, last: bytes, *options: bytes) -> Reply:
    """Sets the last ID and the counters of a stream."""
    last_id, entries_added, max_deleted_id = parse_id(last), None, 0
    for at in range(0, len(options), 2):
        option = keyword(options[at]) if at + 1 < len(options) else b""
        if option == b"ENTRIESADDED":
            if (entries_added := parse_integer(options[at + 1])) < 0:
                raise CommandError("ERR entries_added must be positive")
        elif option == b"MAXDELETEDID":
            if (max_deleted_id := parse_id(options[at + 1])) > last_id:
                raise _too_small("ID", "provided max_deleted_entry_id")
        else:
            raise CommandError(SYNTAX)
    if (stream := client.db.get_as(key, Stream)) is None:
        raise CommandError(NO_SUCH_KEY)
    # Redis 7.0 allows it, so a primary or a log may ask for it.
    if last_id < stream.max_deleted_id and not client.db.access.replaying:
        raise CommandError("ERR The ID specified in XSETID is smaller than current max_deleted_entry_id")
    if last_id < stream.top_id:
        raise _too_small("ID", "target stream top item")
    if entries_added is not None:
        if entries_added < len(stream):
            raise _too_small("entries_added", "target stream length")
        stream.entries_added = entries_added
    stream.last_id = last_id
    stream.max_deleted_id = max_deleted_id or stream.max_deleted_id
    client.changed(key, "xsetid")
    return OK


def _too_small(given: str, bound: str) -> CommandError:
    return CommandError(f"ERR The {given} specified in XSETID is smaller than the {bound}")
