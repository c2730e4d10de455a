"""Circles and boxes, and how to find the places inside one without looking at the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import starmap
from math import asin, ceil, cos, degrees, hypot, log2, pi, radians, sin
from typing import NamedTuple

from slotkeeper_node.commands.geo.grid import (
    EARTH_RADIUS,
    FINEST_LEVEL,
    MOST_LATITUDE,
    Position,
    column_of,
    interleave,
    row_of,
)
from slotkeeper_node.store.sorted_set import SortedSet

_HALF_EQUATOR = 20037726.37  # metres
# Steps east and north from the middle cell. Unsorted results come in this order, as they do from Redis.
_NEIGHBOURS = ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
_BATCH = 256
_SMALLEST_RADIUS = 1  # metres


@dataclass(frozen=True, slots=True)
class Shape:
    """How far an area reaches from its centre, in metres."""

    east: float
    north: float
    round: bool

    def distance_within(self, centre: Position, position: Position) -> float | None:
        """The distance between the two, or None if the position is outside."""
        if self.round:
            distance = centre.distance_to(position)
            return distance if distance <= self.east else None
        corner = Position(centre.longitude, position.latitude)
        if centre.distance_to(corner) > self.north or position.distance_to(corner) > self.east:
            return None
        return centre.distance_to(position)


class Place(NamedTuple):
    member: bytes
    score: float
    position: Position
    distance: float


def places_within(places: SortedSet, centre: Position, shape: Shape) -> Iterator[Place]:
    for low, high in _score_ranges(centre, shape):
        stop = places.count_below_score(high, False)
        for start in range(places.count_below_score(low, False), stop, _BATCH):
            for member, score in places.items(start, min(start + _BATCH, stop)):
                position = Position.from_score(score)
                if (distance := shape.distance_within(centre, position)) is not None:
                    yield Place(member, score, position, distance)


def nearest_within(places: SortedSet, centre: Position, shape: Shape, count: int) -> list[Place]:
    """Places in the shape, among which are its `count` nearest. A small circle often has enough."""
    for circle in _inner_circles(places, centre, shape, count):
        inside = places_within(places, centre, circle)
        found = [place for place in inside if shape.distance_within(centre, place.position) is not None]
        if len(found) >= count:
            return found
    return list(places_within(places, centre, shape))


def _inner_circles(places: SortedSet, centre: Position, shape: Shape, count: int) -> list[Shape]:
    """The smallest first. Each has under half the next one's places to look at, so trying all is cheap."""
    circles: list[Shape] = []
    radius, least = min(shape.east, shape.north, _HALF_EQUATOR), max(count, _BATCH)
    last = population = _population(places, centre, shape) if len(places) > least else 0
    while population > least and (radius := radius / 2) > _SMALLEST_RADIUS:
        circle = Shape(radius, radius, round=True)
        population = _population(places, centre, circle)
        if count <= population < last / 2:
            circles.insert(0, circle)
            last = population
    return circles


def _population(places: SortedSet, centre: Position, shape: Shape) -> int:
    below = places.count_below_score
    return sum(below(high, False) - below(low, False) for low, high in _score_ranges(centre, shape))


def _score_ranges(centre: Position, shape: Shape) -> list[tuple[int, int]]:
    """Covers the shape with the cell of its centre and those around it, in a grid just coarse enough."""
    level = _first_level(centre, shape)
    while (cells := _covering_cells(centre, shape, level)) is None:
        level -= 1
    shift = 2 * (FINEST_LEVEL - level)
    return [(code << shift, (code + 1) << shift) for code in dict.fromkeys(starmap(interleave, cells))]


def _first_level(centre: Position, shape: Shape) -> int:
    radius = shape.east if shape.round else hypot(shape.east, shape.north)
    halvings = ceil(log2(_HALF_EQUATOR / min(max(radius, 0.01), _HALF_EQUATOR)))
    narrowing = (abs(centre.latitude) > 66) + (abs(centre.latitude) > 80)
    return min(max(halvings - 1 - narrowing, 1), FINEST_LEVEL)


def _covering_cells(centre: Position, shape: Shape, level: int) -> list[tuple[int, int]] | None:
    """None if the shape reaches past the neighbours of its centre's cell."""
    size = 1 << level
    east, north = _reach_in_degrees(centre, shape)
    column, row = column_of(centre.longitude, level), row_of(centre.latitude, level)
    left, right = column_of(centre.longitude - east, level), column_of(centre.longitude + east, level)
    bottom = row_of(max(centre.latitude - north, -MOST_LATITUDE), level)
    top = row_of(min(centre.latitude + north, MOST_LATITUDE), level)
    if max(column - left, right - column, row - bottom, top - row) > 1:
        return None
    cells = [
        ((column + across) % size, row + up)
        for across, up in _NEIGHBOURS
        if left <= column + across <= right and bottom <= row + up <= top
    ]
    # A longitude of exactly 180 is encoded one column past the last, which is the same place as the first.
    return cells + [(size, cell_row) for cell_column, cell_row in cells if cell_column == 0]


def _reach_in_degrees(centre: Position, shape: Shape) -> tuple[float, float]:
    north = min(degrees(shape.north / EARTH_RADIUS), 180)
    narrowest = cos(radians(min(abs(centre.latitude) + north, MOST_LATITUDE)))
    half_chord = sin(min(shape.east / EARTH_RADIUS, pi) / 2)
    return degrees(2 * asin(min(half_chord / narrowest, 1))), north
