"""Positions on the Earth and the scores that stand for them.

The map is a grid of 2**26 columns and as many rows. A score interleaves the bits of a column and a row, so
each cell of a coarser grid is one unbroken range of scores.
"""

from math import asin, cos, floor, isfinite, radians, sin, sqrt
from typing import NamedTuple

FINEST_LEVEL = 26
EARTH_RADIUS = 6372797.560856  # metres
MOST_LONGITUDE = 180.0
MOST_LATITUDE = 85.05112878  # where the Web Mercator map ends

_GEOHASH_ALPHABET = b"0123456789bcdefghjkmnpqrstuvwxyz"


class Position(NamedTuple):
    longitude: float
    latitude: float

    @classmethod
    def from_score(cls, score: float) -> "Position":
        """The middle of the score's cell. Any number decodes to somewhere on the map."""
        bits = f"{int(score) % 2**64 if isfinite(score) else 0:064b}"
        return cls(_middle(int(bits[::2], 2), MOST_LONGITUDE), _middle(int(bits[1::2], 2), MOST_LATITUDE))

    @property
    def on_the_map(self) -> bool:
        return abs(self.longitude) <= MOST_LONGITUDE and abs(self.latitude) <= MOST_LATITUDE

    def score(self) -> int:
        return interleave(column_of(self.longitude, FINEST_LEVEL), row_of(self.latitude, FINEST_LEVEL))

    def geohash(self) -> bytes:
        """The standard spelling, whose rows reach the poles. A score has no bits for the last letter."""
        bits = interleave(column_of(self.longitude, FINEST_LEVEL), _slot(self.latitude, 90.0, FINEST_LEVEL))
        return bytes(_GEOHASH_ALPHABET[bits >> shift & 31] for shift in range(47, 0, -5)) + b"0"

    def distance_to(self, other: "Position") -> float:
        """In metres along a great circle, by the haversine formula."""
        here, there = radians(self.latitude), radians(other.latitude)
        across = sin((radians(other.longitude) - radians(self.longitude)) / 2)
        if across == 0:
            return EARTH_RADIUS * abs(there - here)
        along = sin((there - here) / 2)
        haversine = along * along + cos(here) * cos(there) * across * across
        return 2 * EARTH_RADIUS * asin(sqrt(min(haversine, 1)))


def column_of(longitude: float, level: int) -> int:
    return _slot(longitude, MOST_LONGITUDE, level)


def row_of(latitude: float, level: int) -> int:
    return _slot(latitude, MOST_LATITUDE, level)


def interleave(column: int, row: int) -> int:
    # Reading binary digits as base 4 puts a zero between them.
    return int(f"{column:b}", 4) << 1 | int(f"{row:b}", 4)


def _slot(degrees: float, extent: float, level: int) -> int:
    return floor((degrees + extent) / (2 * extent) * (1 << level))


def _middle(slot: int, extent: float) -> float:
    low = slot / (1 << FINEST_LEVEL) * (2 * extent) - extent
    high = (slot + 1) / (1 << FINEST_LEVEL) * (2 * extent) - extent
    return min((low + high) / 2, extent)
