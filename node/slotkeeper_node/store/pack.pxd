from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcmp, memcpy

cdef enum:
    # A length takes one byte, or this marker and four more.
    LONG_ITEM = 255


# Bytes that belong to something else, good until that changes.
cdef struct Span:
    const char* data
    size_t length


# All zeros is an empty pack. An offset counts bytes and must be where an item starts, or the pack's size.
# In C, because Cython has no bit fields.
cdef extern from *:
    """
    #include <stdint.h>
    typedef struct {
        char* data;
        uint32_t size, count: 31, stamped: 1;
    } Pack;
    """
    ctypedef struct Pack:
        char* data
        uint32_t size
        uint32_t count
        bint stamped  # only a hash sets it: see stamps.pxd


cdef inline Span span_of(bytes data) except *:
    if data is None:
        raise TypeError("expected bytes, not None")
    return Span(PyBytes_AS_STRING(data), PyBytes_GET_SIZE(data))


cdef inline bytes to_bytes(Span span):
    return PyBytes_FromStringAndSize(span.data, span.length)


cdef inline bint equal(Span one, Span other) noexcept:
    if one.length != other.length:
        return False
    # Names tend to share a prefix, so the last byte settles most comparisons.
    return one.length == 0 or (
        one.data[one.length - 1] == other.data[one.length - 1] and memcmp(one.data, other.data, one.length) == 0
    )


cdef inline int compare(Span one, Span other) noexcept:
    cdef int order = memcmp(one.data, other.data, min(one.length, other.length))
    return order if order else (one.length > other.length) - (one.length < other.length)


cdef inline Span next_item(Pack* pack, uint32_t* offset) noexcept:
    """Returns the item at `offset` and advances it."""
    cdef uint32_t length = <uint8_t>pack.data[offset[0]]
    cdef uint32_t start = offset[0] + 1
    cdef uint32_t long_length
    if length == LONG_ITEM:
        memcpy(&long_length, pack.data + start, sizeof(long_length))
        length, start = long_length, start + sizeof(long_length)
    offset[0] = start + length
    return Span(pack.data + start, length)


cdef inline uint32_t skip(Pack* pack, uint32_t offset, size_t count) noexcept:
    for _ in range(count):
        next_item(pack, &offset)
    return offset


# Replaces `removed` items at `offset` with `added` new ones, which must not lie in the pack itself.
cdef int splice(Pack* pack, uint32_t offset, uint32_t removed, Span* items, uint32_t added) except -1
# Appends the items of `source` from the one numbered `first`.
cdef int extend(Pack* pack, Pack* source, uint32_t first) except -1
cdef void empty(Pack* pack) noexcept
cdef void move_pack(Pack* pack) noexcept
