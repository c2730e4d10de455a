"""DUMP and RESTORE."""

import asyncio
from dataclasses import dataclass

from slotkeeper_node.commands.hashes.changes import propagate_deadlines
from slotkeeper_node.config.options.persistence import RDB_COMPRESSION
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.command import Command
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.dispatcher import Dispatcher
from slotkeeper_node.dispatch.flags import Flag, Origin, Stage
from slotkeeper_node.dispatch.hooks import Guard, Postponed
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.persistence.encoding import has_field_deadlines
from slotkeeper_node.persistence.errors import PayloadError, RdbError, UnsupportedError
from slotkeeper_node.persistence.payload import (
    as_common,
    dump_value,
    is_common,
    restore_in_slices,
    restore_value,
)
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import parse_integer
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.store.value import Value

_PAYLOAD = 3
_LARGEST_DECODED_AT_ONCE = 16 * 1024
_BULKY = int(Flag.BULKY)
_LATEST_DEADLINE = 2**63 - 1
_LONGEST_IDLE_SECONDS = 2**25
_RESTORE = "write denyoom @keyspace @dangerous"


@dataclass(slots=True)
class _Options:
    replace: bool = False
    absolute: bool = False
    idle_seconds: int | None = None
    frequency: int | None = None


# What MIGRATE sends with every key of a rebalance.
_REPLACE = _Options(replace=True)


class DumpCommands:
    def __init__(self, settings: Settings, dispatcher: Dispatcher) -> None:
        self._settings = settings
        self.payloads_checked = 0
        # The large payload that each client is about to restore, and its decoding.
        self._decodings: dict[Client, tuple[bytes, asyncio.Task[bytes | Value | RdbError]]] = {}
        dispatcher.table.register(self)
        dispatcher.add_guard(Guard(Stage.KEY_IN_FLIGHT, self._decode_first, commands=_BULKY))

    def _mark_bulky(self, args: list[bytes], flags: int) -> int:
        return flags | _BULKY if _is_bulky(args) else flags

    @command("readonly @keyspace", Key("RO access"), tips="nondeterministic_output")
    def dump(self, client: Client, key: bytes) -> Reply:
        """Returns a key's value in the form that RESTORE takes."""
        value = client.db.get(key)
        return None if value is None else dump_value(value, self._settings[RDB_COMPRESSION])

    @command(_RESTORE, Key("OW update"), refine_flags=_mark_bulky)
    @command(f"{_RESTORE} asking", Key("OW update"), name="restore-asking", refine_flags=_mark_bulky)
    def restore(self, client: Client, key: bytes, ttl: bytes, payload: bytes, *words: bytes) -> Reply:
        """Creates a key from what DUMP returned."""
        decoded = self._take_decoded(client, payload) if self._decodings else None
        db, options = client.db, _REPLACE if words == (b"REPLACE",) else _parse_options(words)
        if not options.replace and db.exists(key):
            raise CommandError("BUSYKEY Target key name already exists.")
        if (milliseconds := parse_integer(ttl)) < 0:
            raise CommandError("ERR Invalid TTL value, must be >= 0")
        self.payloads_checked += 1
        value = _checked(_decode(payload) if decoded is None else decoded)
        deadline = min(milliseconds + (0 if options.absolute else client.now), _LATEST_DEADLINE)
        if milliseconds and deadline <= client.now and not (db.access.replaying or db.access.following):
            if db.delete(key):
                client.changed(key, "del")
                client.propagate(b"DEL", key)
            return OK
        db.delete(key)
        db.set(key, value, deadline if milliseconds else None)
        if options.idle_seconds is not None:
            db.set_idle_time(key, min(options.idle_seconds, _LONGEST_IDLE_SECONDS) * 1000)
        if options.frequency is not None:
            db.set_frequency(key, options.frequency)
        client.changed(key, "restore")
        if (milliseconds and not options.absolute) or has_field_deadlines(value) or not is_common(payload):
            _propagate(client, key, value, deadline if milliseconds else 0, options.absolute)
        return OK

    def prepare(self, client: Client, args: list[bytes]) -> asyncio.Future[object] | None:
        """Starts to decode a RESTORE with a large payload, in slices. Run it once the result is done."""
        if not _is_bulky(args) or args[0].lower() not in (b"restore", b"restore-asking"):
            return None
        if client not in self._decodings or self._decodings[client][0] is not args[_PAYLOAD]:
            self._forget(client)
            self._decodings[client] = args[_PAYLOAD], asyncio.create_task(_decode_in_slices(args[_PAYLOAD]))
            client.on_close(self._forget)
        decoding = self._decodings[client][1]
        return None if decoding.done() else asyncio.shield(decoding)

    def _decode_first(self, client: Client, _command: Command, args: list[bytes]) -> None:
        if client.origin is Origin.NETWORK and (decoding := self.prepare(client, args)):
            raise Postponed(decoding)

    def _take_decoded(self, client: Client, payload: bytes) -> bytes | Value | RdbError | None:
        prepared = self._decodings.get(client)
        if prepared is None or prepared[0] is not payload or not prepared[1].done():
            return None
        return self._decodings.pop(client)[1].result()

    def _forget(self, client: Client) -> None:
        if prepared := self._decodings.pop(client, None):
            prepared[1].cancel()


def _propagate(client: Client, key: bytes, value: bytes | Value, deadline: int, absolute: bool) -> None:
    """With an absolute time, and in a version that every replica takes. Some would drop a newer one."""
    name, _, _, payload, *words = client.args
    if deadline and not absolute:
        words.append(b"ABSTTL")
    if has_field_deadlines(value) or not is_common(payload):
        payload = as_common(payload, value)
    client.propagate(name, key, deadline, payload, *words)
    if has_field_deadlines(value):
        propagate_deadlines(client, key, value, value.members())


def _decode(payload: bytes) -> bytes | Value | RdbError:
    try:
        return restore_value(payload)
    except RdbError as error:
        return error


async def _decode_in_slices(payload: bytes) -> bytes | Value | RdbError:
    try:
        return await restore_in_slices(payload)
    except RdbError as error:
        return error


def _is_bulky(args: list[bytes]) -> bool:
    return len(args) > _PAYLOAD and len(args[_PAYLOAD]) > _LARGEST_DECODED_AT_ONCE


def _checked(decoded: bytes | Value | RdbError) -> bytes | Value:
    if isinstance(decoded, PayloadError):
        raise CommandError("ERR DUMP payload version or checksum are wrong")
    if isinstance(decoded, UnsupportedError):
        raise CommandError(f"ERR Bad data format: the value is {decoded.problem}")
    if isinstance(decoded, RdbError):
        raise CommandError("ERR Bad data format")
    return decoded


def _parse_options(words: tuple[bytes, ...]) -> _Options:
    options, rest = _Options(), list(reversed(words))
    while rest:
        match rest.pop().upper():
            case b"REPLACE":
                options.replace = True
            case b"ABSTTL":
                options.absolute = True
            case b"IDLETIME" if rest and options.frequency is None:
                options.idle_seconds = parse_integer(rest.pop())
                if options.idle_seconds < 0:
                    raise CommandError("ERR Invalid IDLETIME value, must be >= 0")
            case b"FREQ" if rest and options.idle_seconds is None:
                options.frequency = parse_integer(rest.pop())
                if not 0 <= options.frequency <= 255:
                    raise CommandError("ERR Invalid FREQ value, must be >= 0 and <= 255")
            case _:
                raise CommandError(SYNTAX)
    return options
