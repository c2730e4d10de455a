"""Circles and boxes, and how to find the places inside one without looking at the rest."""

cimport cython
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.math cimport M_PI, asin, ceil, cos, fabs, hypot, log2, sin
from libc.stdint cimport int64_t

from slotkeeper_node.commands.geo.grid cimport (
    EARTH_RADIUS, FINEST_LEVEL, TOP_LATITUDE, Point, Position, column_of, degrees, distance_between, interleave,
    point_of, radians, row_of
)
from slotkeeper_node.store.pack cimport Span, to_bytes
from slotkeeper_node.store.sorted_set cimport SortedSet, Visitor

cdef double HALF_EQUATOR = 20037726.37  # metres
cdef double OUTSIDE = -1

cdef enum:
    NEIGHBOURS = 9
    FEW_PLACES = 256
    SMALLEST_RADIUS = 1  # metres

# Steps east and north from the middle cell. Unsorted results come in this order, as they do from Redis.
cdef int[NEIGHBOURS] ACROSS = [0, 0, 0, 1, -1, 1, -1, 1, -1]
cdef int[NEIGHBOURS] UP = [0, 1, -1, 0, 0, 1, 1, -1, -1]


@cython.final
cdef class Shape:
    cdef double east, north
    cdef bint round

    def __init__(self, double east, double north, bint round):
        self.east, self.north, self.round = east, north, round

    def distance_within(self, Position centre not None, Position position not None):
        distance = self.reach(centre.point, position.point)
        return None if distance == OUTSIDE else distance

    cdef double reach(self, Point centre, Point point) noexcept:
        cdef Point corner = Point(centre.longitude, point.latitude)
        cdef double distance
        # Much cheaper than a distance, and the margin leaves every close case to that.
        if EARTH_RADIUS * radians(fabs(point.latitude - centre.latitude)) > self.north * 1.001 + 1:
            return OUTSIDE
        if self.round:
            distance = distance_between(centre, point)
            return distance if distance <= self.east else OUTSIDE
        if distance_between(centre, corner) > self.north or distance_between(point, corner) > self.east:
            return OUTSIDE
        return distance_between(centre, point)


@cython.final
@cython.no_gc
cdef class Place:
    cdef readonly bytes member
    cdef readonly double score
    cdef readonly double distance


@cython.final
cdef class Search(Visitor):
    cdef Point centre
    cdef Shape shape
    cdef list found
    cdef Py_ssize_t limit, looks_left

    def __init__(self, Position centre, Shape shape, Py_ssize_t limit, Py_ssize_t looks):
        self.centre, self.shape, self.found, self.limit, self.looks_left = centre.point, shape, [], limit, looks

    cdef bint run(self, SortedSet places) except -1:
        """Whether it saw every place that could be inside."""
        cdef double low, high
        for low, high in score_ranges(self.centre, self.shape):
            if not places.show(low, high, self):
                return False
        return True

    cdef bint visit(self, Span member, double score) except -1:
        cdef double distance = self.shape.reach(self.centre, point_of(score))
        cdef Place place
        if distance != OUTSIDE:
            place = Place.__new__(Place)
            place.member, place.score, place.distance = to_bytes(member), score, distance
            self.found.append(place)
        self.looks_left -= 1
        return self.looks_left > 0 and len(self.found) < self.limit


def places_within(
    SortedSet places not None, Position centre not None, Shape shape not None, Py_ssize_t limit=PY_SSIZE_T_MAX
):
    cdef Search search = Search(centre, shape, limit, PY_SSIZE_T_MAX)
    search.run(places)
    return search.found


def nearest_within(SortedSet places not None, Position centre not None, Shape shape not None, Py_ssize_t count):
    cdef Search glance = Search(centre, shape, PY_SSIZE_T_MAX, FEW_PLACES)
    if glance.run(places):
        return glance.found
    for circle in inner_circles(places, centre.point, shape, count):
        inside = places_within(places, centre, circle)
        found = [place for place in inside if shape.reach(centre.point, point_of(place.score)) != OUTSIDE]
        if len(found) >= count:
            return found
    return places_within(places, centre, shape)


cdef list inner_circles(places, Point centre, Shape shape, Py_ssize_t count):
    """The smallest first. Each has under half the next one's places to look at, so trying all is cheap."""
    cdef list circles = []
    cdef double radius = min(shape.east, shape.north, HALF_EQUATOR) / 2
    cdef Py_ssize_t least = max(count, <Py_ssize_t>FEW_PLACES)
    cdef Py_ssize_t population = population_of(places, centre, shape) if len(places) > least else 0
    cdef Py_ssize_t last = population
    while population > least and radius > SMALLEST_RADIUS:
        circle = Shape(radius, radius, True)
        population = population_of(places, centre, circle)
        if count <= population and 2 * population < last:
            circles.insert(0, circle)
            last = population
        radius /= 2
    return circles


cdef Py_ssize_t population_of(places, Point centre, Shape shape) except -1:
    below = places.count_below_score
    return sum([below(high, False) - below(low, False) for low, high in score_ranges(centre, shape)])


cdef list score_ranges(Point centre, Shape shape):
    """Covers the shape with the cell of its centre and those around it, in a grid just coarse enough."""
    cdef int level = first_level(centre, shape)
    cdef int64_t code
    while (cells := covering_cells(centre, shape, level)) is None:
        level -= 1
    cdef int shift = 2 * (FINEST_LEVEL - level)
    return [(<double>(code << shift), <double>(code + 1 << shift)) for code in dict.fromkeys(cells)]


cdef int first_level(Point centre, Shape shape) noexcept:
    cdef double radius = shape.east if shape.round else hypot(shape.east, shape.north)
    cdef int halvings = <int>ceil(log2(HALF_EQUATOR / min(max(radius, 0.01), HALF_EQUATOR)))
    cdef int narrowing = (fabs(centre.latitude) > 66) + (fabs(centre.latitude) > 80)
    return min(max(halvings - 1 - narrowing, 1), <int>FINEST_LEVEL)


cdef list covering_cells(Point centre, Shape shape, int level):
    """None if the shape reaches past the neighbours of its centre's cell."""
    cdef int64_t size = 1 << level
    cdef double north = min(degrees(shape.north / EARTH_RADIUS), 180)
    cdef double narrowest = cos(radians(min(fabs(centre.latitude) + north, TOP_LATITUDE)))
    cdef double east = degrees(2 * asin(min(sin(min(shape.east / EARTH_RADIUS, M_PI) / 2) / narrowest, 1)))
    cdef int64_t column = column_of(centre.longitude, level), row = row_of(centre.latitude, level)
    cdef int64_t left = column_of(centre.longitude - east, level), right = column_of(centre.longitude + east, level)
    cdef int64_t bottom = row_of(max(centre.latitude - north, -TOP_LATITUDE), level)
    cdef int64_t top = row_of(min(centre.latitude + north, TOP_LATITUDE), level)
    cdef list cells = [], beyond = []
    cdef int64_t wrapped
    cdef int n
    if max(column - left, right - column, row - bottom, top - row) > 1:
        return None
    for n in range(NEIGHBOURS):
        if left <= column + ACROSS[n] <= right and bottom <= row + UP[n] <= top:
            wrapped = (column + ACROSS[n] + size) % size
            cells.append(interleave(wrapped, row + UP[n]))
            # A longitude of exactly 180 is encoded one column past the last, which is the same place as the first.
            if wrapped == 0:
                beyond.append(interleave(size, row + UP[n]))
    return cells + beyond
