"""From the bytes of an RDB file, however they are cut, to the commands that make its keys."""

import re
from binascii import crc_hqx
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import anycrc

from slotkeeper_operator import checkpoint
from slotkeeper_operator.backup.encodings import (
    VALKEY,
    FormatError,
    encodings_in,
    length,
    sequence,
    skip_length,
    skip_string,
    string,
    take,
)
from slotkeeper_operator.slots import SLOT_COUNT
from slotkeeper_operator.wire import Command

_HEADER, _HEADER_SIZE = re.compile(rb"(?:REDIS|VALKEY)([0-9]+)"), 9
_NEWEST_REDIS, _FIRST_WITH_CHECKSUM, _FUNCTIONS_SINCE = 14, 5, 10
_STRING, _MODULE_TYPES = 0, (6, 7)
_FIRST_OPCODE, _FUNCTION, _MODULE_AUX = 0xF3, 0xF5, 0xF7
_DEADLINE_MS, _DEADLINE_SECONDS, _SELECT, _END = 0xFC, 0xFD, 0xFE, 0xFF
# Sizes of slots, idle time, frequency, AUX, and sizes of the database.
_IGNORED = {
    0xF4: sequence(skip_length, skip_length, skip_length),
    0xF8: skip_length,
    0xF9: lambda data, at: at + 1,
    0xFA: sequence(skip_string, skip_string),
    0xFB: sequence(skip_length, skip_length),
}
# An export that went through a pipe ends with the mark of a replica's stream.
_MARK_SIZE, _TRAILER_KEPT = 40, 64
_LARGEST_RECORD = 4 * 1024**3
_LONGEST_KEY_SHOWN = 60
_TAG_OPENS = ord("{")
_crc64: Callable[[bytes, int], int] = anycrc.Model("CRC64-REDIS").calc


@dataclass(frozen=True, slots=True)
class Record:
    key: bytes
    command: Command
    #: In Unix milliseconds, or 0.
    deadline: int
    perishable: bool


@dataclass
class Batch:
    """Some keys of one database, by slot."""

    database: int
    #: Strings with no deadline, as the words of an MSET: most keys are such, and no way is faster.
    strings: dict[int, list[bytes]] = field(default_factory=lambda: defaultdict(list))
    records: dict[int, list[Record]] = field(default_factory=lambda: defaultdict(list))
    #: For every shard.
    functions: list[Command] = field(default_factory=list)
    #: The offset in the file up to which this and the earlier batches hold everything.
    end: int = 0

    @property
    def key_count(self) -> int:
        return sum(map(len, self.strings.values())) // 2 + sum(map(len, self.records.values()))


def key_slot(key: bytes) -> int:
    tag, closed, _ = key.partition(b"{")[2].partition(b"}")
    return crc_hqx(tag if tag and closed else key, 0) % SLOT_COUNT


def shown(key: bytes) -> str:
    return repr(key[:_LONGEST_KEY_SHOWN])[1:]


class Splitter:
    """It holds no more than twice the largest record. Its methods raise FormatError."""

    def __init__(self) -> None:
        #: By database.
        self.key_counts: Counter[int] = Counter()
        self._pieces: list[bytes] = []
        self._waiting = self._wanted = self._offset = self._checksum = self._version = self._deadline = 0
        self._batches = [Batch(0)]
        self._trailer: bytes | None = None

    def feed(self, piece: bytes) -> list[Batch]:
        if self._trailer is not None:
            self._trailer = (self._trailer + piece)[:_TRAILER_KEPT]
            return []
        self._pieces.append(piece)
        self._waiting += len(piece)
        return self._split() if self._waiting >= self._wanted else []

    def finish(self) -> list[Batch]:
        batches = self._split() if self._trailer is None else []
        size = 8 if self._version >= _FIRST_WITH_CHECKSUM else 0
        if self._trailer is None or len(self._trailer) < size:
            raise FormatError("it ends too early" if self._version else "it is not an RDB file")
        if int.from_bytes(self._trailer[:size], "little") not in (0, self._checksum):
            raise FormatError("its checksum is wrong")
        if len(self._trailer) - size not in (0, _MARK_SIZE):
            raise FormatError("more follows its end, as in an append-only file or in files that were joined")
        return batches

    def _split(self) -> list[Batch]:
        data, at = b"".join(self._pieces), 0
        try:
            while self._trailer is None:
                if self._version and not self._deadline:
                    at = _gather_strings(data, at, self._batches[-1].strings)
                at = self._read(data, at)
        except IndexError:
            if len(data) - at > _LARGEST_RECORD:
                raise FormatError(f"the value at offset {self._offset + at} is over 4 GB") from None
        self._checksum = _crc64(data[:at], self._checksum)
        self._offset += at
        self._pieces = [data[at:]]
        # A record that is not all there is read again from its start, so each try waits for twice as much.
        self._waiting, self._wanted = len(data) - at, min(2 * (len(data) - at), _LARGEST_RECORD + 1)
        batches, self._batches = self._batches, [Batch(self._batches[-1].database)]
        batches[-1].end = self._offset
        for batch in batches:
            self.key_counts += {batch.database: batch.key_count}
        return batches

    def _read(self, data: bytes, at: int) -> int:
        """One thing. If it is not all there, this raises IndexError and has changed nothing."""
        if not self._version:
            self._version = _version(take(data, 0, _HEADER_SIZE))
            self._encodings = encodings_in(self._version)
            return _HEADER_SIZE
        code, start = data[at], at + 1
        if code < _FIRST_OPCODE:
            return self._read_key(data, code, start)
        if code in (_DEADLINE_MS, _DEADLINE_SECONDS):
            size, scale = (8, 1) if code == _DEADLINE_MS else (4, 1000)
            self._deadline = max(
                int.from_bytes(take(data, start, start + size), "little", signed=True) * scale, 1
            )
            return start + size
        if code in _IGNORED:
            return start + len(take(data, start, _IGNORED[code](data, start)))
        if code == _SELECT:
            database, end = length(data, start)
            if database != self._batches[-1].database:
                self._batches[-1].end = self._offset + at
                self._batches.append(Batch(database))
            return end
        if code == _FUNCTION:
            source, end = string(data, start)
            # An earlier restore's checkpoint would replace this one's.
            if not source.startswith(checkpoint.HEADER.encode()):
                payload = _sealed(data[at:end], _FUNCTIONS_SINCE)
                self._batches[-1].functions.append(("FUNCTION", "RESTORE", payload, "REPLACE"))
            return end
        if code == _END:
            self._trailer = data[start : start + _TRAILER_KEPT]
            return start
        raise FormatError(
            "it holds a module's data" if code == _MODULE_AUX else f"it has the unknown part {code}"
        )

    def _read_key(self, data: bytes, code: int, start: int) -> int:
        key, at = string(data, start)
        if (encoding := self._encodings.get(code)) is None:
            kind = "a module's type" if code in _MODULE_TYPES else f"the unknown type {code}"
            raise FormatError(f"the key {shown(key)} has {kind}")
        batch, deadline = self._batches[-1], self._deadline
        command: Command
        if code == _STRING:
            value, end = string(data, at)
            if not deadline:
                batch.strings[key_slot(key)] += key, value
                return end
            command = ("SET", key, value, "PXAT", deadline)
        else:
            payload = _sealed(
                bytes([code]) + take(data, at, end := encoding.skip(data, at)), encoding.version
            )
            command = ("RESTORE", key, deadline, payload, "REPLACE", "ABSTTL")
        batch.records[key_slot(key)].append(Record(key, command, deadline, encoding.perishable))
        self._deadline = 0
        return end


def _gather_strings(data: bytes, at: int, by_slot: dict[int, list[bytes]]) -> int:
    """A restore's hot loop. It takes records while they are whole strings with a short key."""
    # A short key and a short value are certainly there.
    safe = len(data) - 0x82
    with suppress(IndexError):
        while at < safe and data[at] == _STRING and (key_size := data[at + 1]) < 0x40:
            key = data[at + 2 : (middle := at + 2 + key_size)]
            if (size := data[middle]) < 0x40:
                value = data[middle + 1 : (at := middle + 1 + size)]
            else:
                value, at = string(data, middle)
            by_slot[key_slot(key) if _TAG_OPENS in key else crc_hqx(key, 0) % SLOT_COUNT] += key, value
    return at


def _version(header: bytes) -> int:
    if not (match := _HEADER.fullmatch(header)) or not (version := int(match[1])):
        raise FormatError("it is not an RDB file")
    if version > _NEWEST_REDIS and version != VALKEY:
        raise FormatError(f"it is too new: it has RDB version {version}")
    return version


def _sealed(body: bytes, version: int) -> bytes:
    """As DUMP would give it."""
    body += version.to_bytes(2, "little")
    return body + _crc64(body, 0).to_bytes(8, "little")
