from libc.stdint cimport uint32_t

cimport cython

from slotkeeper_node.store.members cimport MemberMap, Spot
from slotkeeper_node.store.pack cimport Span


# One end of a range: a member if `by_member`, otherwise a score.
cdef struct Bound:
    bint by_member
    bint or_equal
    double score
    Span member


cdef class Visitor:
    # False ends the visit. It must not change the set.
    cdef bint visit(self, Span member, double score) except -1


@cython.final
cdef class SortedSet(MemberMap):
    cpdef update(self, items)
    # Shows the members from score `low` up to, and not including, `high`. False if the visitor ended it.
    cdef bint show(self, double low, double high, Visitor visitor) except -1

    cdef object put(self, Span member, double score)
    cdef int move(self, Spot spot, Span member, double score) except -1
    cdef int sort_in(self, Span member, double score) except -1
    cdef uint32_t count_below(self, Bound bound) noexcept
    cdef list between(self, Py_ssize_t start, Py_ssize_t stop, bint with_scores)
