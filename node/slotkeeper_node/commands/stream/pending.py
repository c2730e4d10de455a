"""Entries that were delivered and not yet acknowledged: listing, acknowledging and claiming them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.commands.stream.delivery import OpenGroup, one_more, open_group
from slotkeeper_node.commands.stream.ids import parse_end, parse_id, parse_start
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import SYNTAX, CommandError, as_text
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import NULL_ARRAY, Reply
from slotkeeper_node.store.stream import Stream, format_id, id_or_none
from slotkeeper_node.store.stream_groups import Consumer, Group

_LOOKS_PER_CLAIM = 10
_MOST_CLAIMS = (2**63 - 1) // 16


@command("write fast @stream", Key("RW update"), arity=-4)
def xack(client: Client, key: bytes, name: bytes, *ids: bytes) -> Reply:
    """Marks entries as done with."""
    with Reading(client):
        stream = client.db.get_as(key, Stream)
    if stream is None or name not in stream.groups:
        return 0
    group, acknowledged = stream.groups[name], 0
    for entry_id in [parse_id(text) for text in ids]:
        acknowledged += group.acknowledge(entry_id)
    if acknowledged:
        client.propagate_verbatim()
    return acknowledged


@command("readonly @stream", Key("RO access"), tips="nondeterministic_output")
def xpending(client: Client, key: bytes, name: bytes, *filters: bytes) -> Reply:
    """Sums up or lists a group's pending entries."""
    if not filters:
        return _summary(open_group(client, key, name).group)
    if not 3 <= len(filters) <= 6:
        raise CommandError(SYNTAX)
    least_idle = 0
    if filters[0].upper() == b"IDLE":
        least_idle, filters = parse_integer(filters[1]), filters[2:]
        if len(filters) < 3:
            raise CommandError(SYNTAX)
    count, start, end = max(parse_integer(filters[2]), 0), parse_start(filters[0]), parse_end(filters[1])
    group = open_group(client, key, name).group
    if (holder := group.consumers.get(filters[3]) if len(filters) > 3 else group) is None:
        return []
    return holder.pending.rows(start, end, count, client.now, least_idle)


def _summary(group: Group) -> Reply:
    if not group.pending:
        return [0, None, None, NULL_ARRAY]
    counts = sorted(
        (name, b"%d" % len(each.pending)) for name, each in group.consumers.items() if each.pending
    )
    return [len(group.pending), next(iter(group.pending)).id_text, group.pending.last.id_text, counts]


@dataclass(slots=True)
class _Claim:
    least_idle: int
    time: int
    count: int = -1
    last_id: int = 0
    force: bool = False
    just_id: bool = False

    def take(self, source: OpenGroup, consumer: Consumer, entry_id: int, entry: Reply) -> Reply:
        """Passes the entry to the claiming consumer. None if it is not idle enough, or not pending."""
        delivery = source.group.pending.get(entry_id)
        if delivery is None and not self.force:
            return None
        if delivery and self.least_idle > 0 and source.client.now - delivery.time < self.least_idle:
            return None
        earlier = delivery.count if delivery else 1
        counted = earlier if self.just_id else one_more(earlier)
        consumer.active_time = source.client.now
        source.deliver(entry_id, consumer, self.time, self.count if self.count >= 0 else counted)
        return format_id(entry_id) if self.just_id else entry

    def read_options(self, words: Iterator[bytes], now: int) -> None:
        for word in words:
            option = word.upper()
            if option in (b"FORCE", b"JUSTID"):
                self.force |= option == b"FORCE"
                self.just_id |= option == b"JUSTID"
                continue
            value = next(words, None)
            if value is None or option not in (b"IDLE", b"TIME", b"RETRYCOUNT", b"LASTID"):
                raise CommandError(f"ERR Unrecognized XCLAIM option '{as_text(word)}'")
            if option == b"LASTID":
                self.last_id = parse_id(value)
                continue
            number = parse_integer(value, f"ERR Invalid {option.decode()} option argument for XCLAIM")
            if option == b"RETRYCOUNT":
                self.count = number
            else:
                time = now - number if option == b"IDLE" else number
                self.time = time if 0 <= time <= now else now


@command("write fast @stream", Key("RW update"), arity=-6, tips="nondeterministic_output")
def xclaim(
    client: Client, key: bytes, name: bytes, consumer: bytes, idle: bytes, *ids_and_options: bytes
) -> Reply:
    """Passes pending entries to another consumer."""
    source = open_group(client, key, name)
    claim = _Claim(parse_integer(idle, "ERR Invalid min-idle-time argument for XCLAIM"), client.now)
    ids = []
    for word in ids_and_options:
        if (entry_id := id_or_none(word)) is None:
            break
        ids.append(entry_id)
    claim.read_options(iter(ids_and_options[len(ids) :]), client.now)

    moves_group = claim.last_id > source.group.last_id
    source.group.last_id = max(source.group.last_id, claim.last_id)
    claimant, claimed = source.consumer(consumer), []
    for entry_id in ids:
        if entry := source.stream.get(entry_id):
            if reply := claim.take(source, claimant, entry_id, entry):
                claimed.append(reply)
        elif delivery := source.group.pending.get(entry_id):
            source.forget_deleted(delivery)
    if moves_group and not claimed:
        source.record_position()
    return claimed


@command("write fast @stream", Key("RW delete"), tips="nondeterministic_output")
def xautoclaim(
    client: Client, key: bytes, name: bytes, consumer: bytes, idle: bytes, start: bytes, *options: bytes
) -> Reply:
    """Passes idle pending entries to another consumer, from a cursor on."""
    least_idle = parse_integer(idle, "ERR Invalid min-idle-time argument for XAUTOCLAIM")
    first_id = parse_start(start)
    count, just_id = _autoclaim_options(iter(options))
    claim = _Claim(least_idle, client.now, just_id=just_id)
    source = open_group(client, key, name)
    claimant = source.consumer(consumer)

    claimed: list[Reply] = []
    deleted: list[bytes] = []
    looks = count * _LOOKS_PER_CLAIM
    candidates = list(islice(source.group.pending.starting_at(first_id), looks + 1))
    for looked_at, delivery in enumerate(candidates):
        entry_id = delivery.entry_id
        if looked_at == looks or len(claimed) + len(deleted) == count:
            return [format_id(entry_id), claimed, deleted]
        if (entry := source.stream.get(entry_id)) is None:
            source.forget_deleted(delivery)
            deleted.append(format_id(entry_id))
        elif reply := claim.take(source, claimant, entry_id, entry):
            claimed.append(reply)
    return [format_id(0), claimed, deleted]


def _autoclaim_options(words: Iterator[bytes]) -> tuple[int, bool]:
    count, just_id = 100, False
    for word in words:
        if word.upper() == b"JUSTID":
            just_id = True
        elif word.upper() == b"COUNT" and (number := next(words, None)) is not None:
            if not 1 <= (count := parse_integer(number, "ERR COUNT must be > 0")) <= _MOST_CLAIMS:
                raise CommandError("ERR COUNT must be > 0")
        else:
            raise CommandError(SYNTAX)
    return count, just_id
