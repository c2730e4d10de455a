"""Redis's bus packets: `encode` and `decode` for whole ones, `packet_length` to find where one ends."""

import dataclasses
import re
import struct
from typing import Any

from slotkeeper_node.cluster import messages as m
from slotkeeper_node.cluster.slots import SLOT_COUNT
from slotkeeper_node.config.external_address import ExternalAddress
from slotkeeper_node.replication.position import Position

SIGNATURE = b"RCmb"
VERSION = 1
BITMAP_SIZE = SLOT_COUNT // 8

_PREFIX = struct.Struct(">4sI")
_HEADER = struct.Struct(f">4sIHHHHQQQ40s{BITMAP_SIZE}s40s46sH30sHHHBB2x")
_STAMP = struct.Struct(">2x2sHQQQ")
_RUMOUR = struct.Struct(">40sII46sHHHH2x")
_EXTENSION = struct.Struct(">IH2x")
_BAN = struct.Struct(">40sQ")
_LIGHT_HEADER = struct.Struct(">4sIH2xH2x")
_PUBLISH = struct.Struct(">II")
_UPDATE = struct.Struct(f">Q40s{BITMAP_SIZE}s")
_MODULE = struct.Struct(">8sIB")

PREFIX_SIZE = _PREFIX.size
HEADER_SIZE = _HEADER.size
LONGEST_CONTROL_PACKET = HEADER_SIZE + 0xFFFF * _RUMOUR.size + 0xFFFF
LONGEST_PACKET = 2**30 + HEADER_SIZE + _PUBLISH.size

_STAMP_MARK = b"SK"
_MODULE_ID = b"slotkeep"
_MODULE_TYPE = 9
# Valkey and Redis agree on the extensions up to 3, and on none after it.
_HOSTNAME_EXTENSION, _BAN_EXTENSION, _SHARD_EXTENSION = 0, 2, 3
# In Valkey's packet types: the header names no sender and makes no claim.
_LIGHT = 0x8000
_PAUSED, _FORCED, _HAS_EXTENSIONS = 1, 2, 4
# Far beyond any real epoch or offset, and leaves room to count on without overflowing a field.
_LARGEST_NUMBER = 2**63 - 1

TYPE_NAMES = (
    "ping",
    "pong",
    "meet",
    "fail",
    "publish",
    "auth-req",
    "auth-ack",
    "update",
    "mfstart",
    "module",
    "publishshard",
)
_TYPES: dict[type, int] = {
    m.Ping: 0,
    m.Pong: 1,
    m.Meet: 2,
    m.Fail: 3,
    m.Publish: 4,
    m.VoteRequest: 5,
    m.Vote: 6,
    m.Update: 7,
    m.PauseRequest: 8,
    m.ShardPublish: 10,
}
_BODIES: dict[int, Any] = {number: body for body, number in _TYPES.items()}

# A body's position here is its module subtype. Where one has fields, the first is a node ID.
_OWN_LAYOUTS: dict[Any, struct.Struct] = {
    m.VoteRefused: struct.Struct(""),
    m.HandoverRequest: struct.Struct(""),
    m.Reign: struct.Struct(">40sQQ"),
    m.Verdict: struct.Struct(">40sQ?"),
    m.Revoke: struct.Struct(">40sQQ"),
    m.Revoked: struct.Struct(">40sQ"),
    m.Busy: struct.Struct(""),
}
_OWN_BODIES = [*_OWN_LAYOUTS, m.Holding, m.Exposed]

# These fields reach nodes.conf and clients' replies, where a space or a line break would be read as syntax.
_NODE_ID = re.compile(rb"[0-9a-z]{40}")
_HOST = re.compile(rb"[\w.:%-]{0,255}")


class MalformedPacketError(Exception):
    pass


def type_number(body: m.Body) -> int:
    return _TYPES.get(type(body), _MODULE_TYPE)


def packet_length(prefix: bytes | bytearray) -> int:
    """The length of the packet that opens with these PREFIX_SIZE bytes."""
    signature, length = _PREFIX.unpack_from(prefix)
    if signature != SIGNATURE:
        raise MalformedPacketError("wrong signature")
    may_be_light = len(prefix) < _LIGHT_HEADER.size or is_light(prefix)
    if not (_LIGHT_HEADER.size if may_be_light else HEADER_SIZE) <= length <= LONGEST_PACKET:
        raise MalformedPacketError(f"impossible length {length}")
    return int(length)


def is_light(packet: bytes | bytearray) -> bool:
    return bool(_LIGHT_HEADER.unpack_from(packet)[3] & _LIGHT)


def encode(message: m.Message) -> bytes:
    header, body = message
    beats = isinstance(body, m.Heartbeat)
    count, extensions = (len(body.gossip), _extensions(body)) if isinstance(body, m.Heartbeat) else (0, [])
    payload = b"".join([_encode_body(body), *extensions])
    packed = _HEADER.pack(
        SIGNATURE,
        HEADER_SIZE + len(payload),
        VERSION,
        header.address.port,
        type_number(body),
        count,
        header.current_epoch,
        header.config_epoch,
        header.offset,
        header.sender.encode(),
        header.slots.to_bytes(BITMAP_SIZE, "little"),
        (header.primary or "").encode(),
        header.address.ip.encode(),
        len(extensions),
        _STAMP.pack(_STAMP_MARK, *header.stamp) if header.stamp else b"",
        header.address.plain_port,
        header.address.bus_port,
        header.flags,
        not header.cluster_ok,
        # Even with none, the last mark tells later versions that they may send theirs.
        header.paused * _PAUSED | header.forced * _FORCED | beats * _HAS_EXTENSIONS,
    )
    return packed + payload


def _encode_body(body: m.Body) -> bytes:
    match body:
        case m.Heartbeat():
            return b"".join(map(_encode_rumour, body.gossip))
        case m.Fail():
            return body.node_id.encode()
        case m.Publish():
            return _PUBLISH.pack(len(body.channel), len(body.payload)) + body.channel + body.payload
        case m.Update():
            bitmap = body.slots.to_bytes(BITMAP_SIZE, "little")
            return _UPDATE.pack(body.config_epoch, body.node_id.encode(), bitmap)
        case m.VoteRequest() | m.Vote() | m.PauseRequest():
            return b""
        case m.Holding():
            payload = str(body.position).encode()
        case m.Exposed():
            payload = str(body.address or "").encode()
        case _:
            fields = (each.encode() if isinstance(each, str) else each for each in dataclasses.astuple(body))
            payload = _OWN_LAYOUTS[type(body)].pack(*fields)
    return _MODULE.pack(_MODULE_ID, len(payload), _OWN_BODIES.index(type(body))) + payload


def _encode_rumour(rumour: m.Rumour) -> bytes:
    node_id, (ip, port, bus_port, plain_port), flags, ping_sent, pong_received = rumour
    return _RUMOUR.pack(
        node_id.encode(), ping_sent, pong_received, ip.encode(), port, bus_port, flags, plain_port
    )


def _extensions(body: m.Heartbeat) -> list[bytes]:
    contents = [(_BAN_EXTENSION, _BAN.pack(ban.node_id.encode(), ban.seconds_left)) for ban in body.bans]
    if hostname := body.hostname:
        contents.append((_HOSTNAME_EXTENSION, hostname.encode().ljust((len(hostname) // 8 + 1) * 8, b"\0")))
    if body.shard_id:
        contents.append((_SHARD_EXTENSION, body.shard_id.encode()))
    return [_EXTENSION.pack(_EXTENSION.size + len(content), kind) + content for kind, content in contents]


def decode_light(packet: bytes) -> m.Body:
    """Valkey sends these to a member that has said it reads them, as this one may have under that engine."""
    _, _, version, kind = _LIGHT_HEADER.unpack_from(packet)
    if version != VERSION:
        raise MalformedPacketError(f"unknown protocol version {version}")
    body = _BODIES.get(kind ^ _LIGHT)
    try:
        return _decode_body(
            body if body in (m.Publish, m.ShardPublish) else None, packet[_LIGHT_HEADER.size :]
        )
    except struct.error:
        raise MalformedPacketError("its length does not fit its contents") from None


def decode(packet: bytes) -> m.Message:
    try:
        return _decode(packet)
    except struct.error:
        raise MalformedPacketError("its length does not fit its contents") from None


def _decode(packet: bytes) -> m.Message:
    fields = _HEADER.unpack_from(packet)
    version, port, kind, count, current_epoch, config_epoch, offset, sender, bitmap = fields[2:11]
    primary, ip, extensions, reserved, plain_port, bus_port, flags, down, marks = fields[11:]
    if packet_length(packet) != len(packet):
        raise MalformedPacketError("its length is not the one it declares")
    if version != VERSION:
        raise MalformedPacketError(f"unknown protocol version {version}")
    mark, *stamp = _STAMP.unpack(reserved)
    header = m.Header(
        sender=_node_id(sender),
        address=m.Address(_host(ip), port, bus_port, plain_port),
        flags=flags,
        primary=_node_id(primary) if any(primary) else None,
        current_epoch=_number(current_epoch),
        config_epoch=_number(config_epoch),
        slots=int.from_bytes(bitmap, "little"),
        offset=_number(offset),
        cluster_ok=not down,
        stamp=m.Stamp(*map(_number, stamp)) if mark == _STAMP_MARK else None,
        paused=bool(marks & _PAUSED),
        forced=bool(marks & _FORCED),
    )
    payload = packet[HEADER_SIZE:]
    body = _BODIES.get(kind)
    if body in (m.Ping, m.Pong, m.Meet):
        extensions = extensions if marks & _HAS_EXTENSIONS else 0
        return m.Message(header, body(*_decode_heartbeat(payload, count, extensions)))
    return m.Message(header, _decode_module(payload) if kind == _MODULE_TYPE else _decode_body(body, payload))


def _decode_heartbeat(
    payload: bytes, count: int, extensions: int
) -> tuple[list[m.Rumour], str, str, tuple[m.Ban, ...]]:
    position = count * _RUMOUR.size
    gossip = [
        m.Rumour(_node_id(node_id), m.Address(_host(ip), port, bus_port, plain_port), flags, ping, pong)
        for node_id, ping, pong, ip, port, bus_port, flags, plain_port in _RUMOUR.iter_unpack(
            payload[:position]
        )
    ]
    hostname, shard_id, bans = "", "", []
    for _ in range(extensions):
        length, kind = _EXTENSION.unpack_from(payload, position)
        if length < _EXTENSION.size or length % 8:
            raise MalformedPacketError(f"an extension of {length} bytes")
        content = payload[position + _EXTENSION.size : position + length]
        if kind == _HOSTNAME_EXTENSION:
            hostname = _host(content)
        elif kind == _SHARD_EXTENSION:
            shard_id = _node_id(content)
        elif kind == _BAN_EXTENSION:
            node_id, seconds_left = _BAN.unpack(content)
            bans.append(m.Ban(_node_id(node_id), seconds_left))
        position += length
    if position != len(payload):
        raise MalformedPacketError("its gossip does not fill it")
    return gossip, hostname, shard_id, tuple(bans)


def _decode_body(body: Any, payload: bytes) -> m.Body:
    if body is None:
        return m.Unknown()
    fields: tuple[Any, ...] = ()
    if body is m.Fail:
        fields = (_node_id(payload),)
    elif body is m.Update:
        config_epoch, node_id, bitmap = _UPDATE.unpack(payload)
        fields = (_number(config_epoch), _node_id(node_id), int.from_bytes(bitmap, "little"))
    elif issubclass(body, m.Publish):
        channel_length, payload_length = _PUBLISH.unpack_from(payload)
        middle = _PUBLISH.size + channel_length
        if middle + payload_length != len(payload):
            raise MalformedPacketError("its channel and message do not fill it")
        fields = (payload[_PUBLISH.size : middle], payload[middle:])
    elif payload:
        raise MalformedPacketError("it should have no body")
    decoded: m.Body = body(*fields)
    return decoded


def _decode_module(payload: bytes) -> m.Body:
    module_id, length, subtype = _MODULE.unpack_from(payload)
    if _MODULE.size + length != len(payload):
        raise MalformedPacketError("its module message does not fill it")
    if module_id != _MODULE_ID or subtype >= len(_OWN_BODIES):
        return m.Unknown()
    body = _OWN_BODIES[subtype]
    if body is m.Holding:
        return m.Holding(Position.parse(payload[_MODULE.size :].decode("latin-1")))
    if body is m.Exposed:
        return m.Exposed(_external_address(payload[_MODULE.size :]))
    fields = _OWN_LAYOUTS[body].unpack(payload[_MODULE.size :])
    decoded: m.Body = body(*(_node_id(f) if isinstance(f, bytes) else _number(f) for f in fields))
    return decoded


def _node_id(field: bytes) -> str:
    if not _NODE_ID.fullmatch(field):
        raise MalformedPacketError("a node ID that is not 40 letters and digits")
    return field.decode()


def _host(field: bytes) -> str:
    text = field.partition(b"\0")[0]
    if not _HOST.fullmatch(text):
        raise MalformedPacketError("a host name with forbidden characters")
    return text.decode()


def _external_address(field: bytes) -> ExternalAddress | None:
    try:
        return ExternalAddress.parse(field.decode("latin-1")) if field else None
    except ValueError as error:
        raise MalformedPacketError(f"in its external address, {error}") from None


def _number(value: int) -> int:
    if value > _LARGEST_NUMBER:
        raise MalformedPacketError(f"the number {value} is out of range")
    return value
