"""How positions, lengths and shapes are written in requests and replies."""

from slotkeeper_node.commands.geo.area import Shape
from slotkeeper_node.commands.geo.grid import Position
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.protocol.numbers import parse_float
from slotkeeper_node.protocol.replies import Digits, Reply

_METRES_PER_UNIT = {b"m": 1.0, b"km": 1000.0, b"ft": 0.3048, b"mi": 1609.34}


def parse_position(longitude: bytes, latitude: bytes) -> Position:
    position = Position(parse_float(longitude), parse_float(latitude))
    if not position.on_the_map:
        raise CommandError(
            f"ERR invalid longitude,latitude pair {position.longitude:f},{position.latitude:f}"
        )
    return position


def parse_unit(name: bytes) -> float:
    if name.lower() not in _METRES_PER_UNIT:
        raise CommandError("ERR unsupported unit provided. please use M, KM, FT, MI")
    return _METRES_PER_UNIT[name.lower()]


def parse_circle(radius: bytes, unit_name: bytes) -> tuple[Shape, float]:
    """The shape and the metres in its unit."""
    length = parse_float(radius, "ERR need numeric radius")
    if length < 0:
        raise CommandError("ERR radius cannot be negative")
    unit = parse_unit(unit_name)
    return Shape(length * unit, length * unit, round=True), unit


def parse_box(width: bytes, height: bytes, unit_name: bytes) -> tuple[Shape, float]:
    """The shape and the metres in its unit."""
    across, up = parse_float(width, "ERR need numeric width"), parse_float(height, "ERR need numeric height")
    if across < 0 or up < 0:
        raise CommandError("ERR height or width cannot be negative")
    unit = parse_unit(unit_name)
    return Shape(across * unit / 2, up * unit / 2, round=False), unit


def distance_reply(distance: float) -> bytes:
    return b"%.4f" % distance


def position_reply(position: Position) -> Reply:
    return [
        Digits((b"%.17f" % degrees).rstrip(b"0").rstrip(b"."))
        for degrees in (position.longitude, position.latitude)
    ]
