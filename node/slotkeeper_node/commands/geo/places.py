"""Adding places and asking where they are."""

from collections.abc import Sequence

from slotkeeper_node.commands.geo.grid import Position
from slotkeeper_node.commands.geo.notation import distance_reply, parse_position, parse_unit, position_reply
from slotkeeper_node.commands.sorted_sets import members as sorted_set
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol.errors import SYNTAX, CommandError
from slotkeeper_node.protocol.numbers import format_integer
from slotkeeper_node.protocol.replies import NULL_ARRAY, Reply


@command("write denyoom @geo", Key("RW update"), arity=-5)
def geoadd(client: Client, key: bytes, *options_and_places: bytes) -> Reply:
    """Adds places or moves them."""
    options = sorted_set.leading_options(options_and_places, (b"nx", b"xx", b"ch"))
    words = options_and_places[len(options) :]
    if len(words) % 3 or (b"nx" in options and b"xx" in options):
        raise CommandError(SYNTAX)
    scored = list(options_and_places[: len(options)])
    for at in range(0, len(words), 3):
        scored += [format_integer(parse_position(words[at], words[at + 1]).score()), words[at + 2]]
    return sorted_set.zadd(client, key, *scored)


@command("readonly @geo", Key("RO access"))
def geopos(client: Client, key: bytes, *members: bytes) -> list[Reply]:
    """Returns the longitudes and latitudes of places."""
    positions = _positions(client, key, members)
    return [position_reply(position) if position else NULL_ARRAY for position in positions]


@command("readonly @geo", Key("RO access"))
def geohash(client: Client, key: bytes, *members: bytes) -> list[bytes | None]:
    """Returns the standard geohashes of places."""
    return [position.geohash() if position else None for position in _positions(client, key, members)]


@command("readonly @geo", Key("RO access"))
def geodist(client: Client, key: bytes, one: bytes, other: bytes, *unit_name: bytes) -> bytes | None:
    """Returns the distance between two places."""
    if len(unit_name) > 1:
        raise CommandError(SYNTAX)
    unit = parse_unit(*unit_name) if unit_name else 1
    here, there = _positions(client, key, [one, other])
    return distance_reply(here.distance_to(there) / unit) if here and there else None


def _positions(client: Client, key: bytes, members: Sequence[bytes]) -> list[Position | None]:
    scores = map(sorted_set.read(client, key).score, members)
    return [None if score is None else Position.from_score(score) for score in scores]
