"""Positions on the Earth and the scores that stand for them.

The map is a grid of 2**26 columns and as many rows. A score interleaves the bits of a column and a row, so
each cell of a coarser grid is one unbroken range of scores.
"""

cimport cython
from libc.math cimport asin, cos, fabs, floor, isfinite, sin, sqrt

EARTH_RADIUS = 6372797.560856  # metres
TOP_LATITUDE = 85.05112878  # where the Web Mercator map ends
MOST_LATITUDE = TOP_LATITUDE
cdef double TOP_LONGITUDE = 180

cdef bytes GEOHASH_ALPHABET = b"0123456789bcdefghjkmnpqrstuvwxyz"

# BANDS[n] has runs of 2**n ones and as many zeros in turn.
cdef uint64_t[6] BANDS = [
    0x5555555555555555ULL, 0x3333333333333333ULL, 0x0F0F0F0F0F0F0F0FULL,
    0x00FF00FF00FF00FFULL, 0x0000FFFF0000FFFFULL, 0x00000000FFFFFFFFULL,
]


@cython.final
cdef class Position:
    def __init__(self, double longitude, double latitude):
        self.point = Point(longitude, latitude)

    @staticmethod
    def from_score(double score):
        cdef Position position = Position.__new__(Position)
        position.point = point_of(score)
        return position

    @property
    def longitude(self):
        return self.point.longitude

    @property
    def latitude(self):
        return self.point.latitude

    @property
    def on_the_map(self):
        return fabs(self.point.longitude) <= TOP_LONGITUDE and fabs(self.point.latitude) <= TOP_LATITUDE

    def score(self):
        return interleave(column_of(self.point.longitude, FINEST_LEVEL), row_of(self.point.latitude, FINEST_LEVEL))

    def geohash(self):
        cdef int64_t row = slot_of(self.point.latitude, 90, FINEST_LEVEL)
        cdef uint64_t bits = interleave(column_of(self.point.longitude, FINEST_LEVEL), row)
        return bytes([GEOHASH_ALPHABET[bits >> shift & 31] for shift in range(47, 0, -5)]) + b"0"

    def distance_to(self, Position other not None):
        return distance_between(self.point, other.point)


cdef Point point_of(double score) except *:
    cdef uint64_t bits = 0
    if 0 <= score < 2.0**63:
        bits = <uint64_t>score
    elif isfinite(score):
        bits = int(<object>score) % 2**64
    return Point(middle(every_other(bits >> 1), TOP_LONGITUDE), middle(every_other(bits), TOP_LATITUDE))


cdef double distance_between(Point one, Point other) noexcept:
    cdef double here = radians(one.latitude), there = radians(other.latitude)
    cdef double across = sin((radians(other.longitude) - radians(one.longitude)) / 2)
    if across == 0:
        return EARTH_RADIUS * fabs(there - here)
    cdef double along = sin((there - here) / 2)
    cdef double haversine = along * along + cos(here) * cos(there) * across * across
    return 2 * EARTH_RADIUS * asin(sqrt(min(haversine, 1)))


cdef int64_t column_of(double longitude, int level) noexcept:
    return slot_of(longitude, TOP_LONGITUDE, level)


cdef int64_t row_of(double latitude, int level) noexcept:
    return slot_of(latitude, TOP_LATITUDE, level)


cdef uint64_t interleave(uint64_t column, uint64_t row) noexcept:
    return spaced(column) << 1 | spaced(row)


cdef inline uint64_t spaced(uint64_t bits) noexcept:
    """Puts a zero between every two bits."""
    cdef int n
    for n in range(4, -1, -1):
        bits = (bits | bits << (1 << n)) & BANDS[n]
    return bits


cdef inline uint64_t every_other(uint64_t bits) noexcept:
    cdef int n
    bits &= BANDS[0]
    for n in range(5):
        bits = (bits | bits >> (1 << n)) & BANDS[n + 1]
    return bits


cdef inline int64_t slot_of(double angle, double extent, int level) noexcept:
    return <int64_t>floor((angle + extent) / (2 * extent) * (1 << level))


cdef inline double middle(double slot, double extent) noexcept:
    cdef double low = slot / (1 << FINEST_LEVEL) * (2 * extent) - extent
    cdef double high = (slot + 1) / (1 << FINEST_LEVEL) * (2 * extent) - extent
    return min((low + high) / 2, extent)
