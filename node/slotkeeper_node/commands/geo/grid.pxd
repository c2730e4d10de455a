from libc.math cimport M_PI
from libc.stdint cimport int64_t, uint64_t

cimport cython

cdef enum:
    FINEST_LEVEL = 26


cdef struct Point:
    double longitude
    double latitude


@cython.final
cdef class Position:
    cdef Point point


cdef double EARTH_RADIUS, TOP_LATITUDE

cdef Point point_of(double score) except *
cdef double distance_between(Point one, Point other) noexcept
cdef int64_t column_of(double longitude, int level) noexcept
cdef int64_t row_of(double latitude, int level) noexcept
cdef uint64_t interleave(uint64_t column, uint64_t row) noexcept


cdef inline double radians(double angle) noexcept:
    return angle * (M_PI / 180)


cdef inline double degrees(double angle) noexcept:
    return angle * (180 / M_PI)
