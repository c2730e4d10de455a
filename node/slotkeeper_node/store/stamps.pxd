# In a stamped pack each value ends in a zero byte, or in six bytes that hold its deadline and end in a set bit.

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from slotkeeper_node.store.pack cimport Span
from slotkeeper_node.store.value cimport NO_DEADLINE

cdef enum:
    STAMP_SIZE = 6
    STAMP_BITS = 47


cdef inline bint has_deadline(Span item) noexcept:
    return item.data[item.length - 1] != 0


cdef inline Span unstamped(Span item) noexcept:
    return Span(item.data, item.length - (STAMP_SIZE if has_deadline(item) else 1))


cdef inline int64_t deadline_in(Span item) noexcept:
    cdef uint64_t stamp = 0
    cdef int place
    if not has_deadline(item):
        return NO_DEADLINE
    for place in range(STAMP_SIZE):
        stamp = stamp << 8 | <uint8_t>item.data[item.length - 1 - place]
    return stamp ^ <uint64_t>1 << STAMP_BITS


cdef inline bytes stamped(Span value, int64_t deadline):
    cdef uint64_t stamp = 0 if deadline == NO_DEADLINE else deadline | <uint64_t>1 << STAMP_BITS
    cdef int place, size = STAMP_SIZE if stamp else 1
    cdef bytes item = PyBytes_FromStringAndSize(NULL, value.length + size)
    cdef char* target = PyBytes_AS_STRING(item)
    memcpy(target, value.data, value.length)
    for place in range(size):
        target[value.length + place] = <char>(stamp >> 8 * place)
    return item
