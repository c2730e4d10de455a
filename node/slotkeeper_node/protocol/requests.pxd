from libc.stdint cimport int64_t

cimport cython

from slotkeeper_node.protocol.buffer cimport Buffer


@cython.final
cdef class RequestParser:
    cdef public int64_t max_bulk_length
    cdef public bint authenticated
    cdef public bint allow_inline
    cdef readonly int64_t consumed

    cdef Buffer input
    cdef Py_ssize_t position
    cdef int64_t discarded
    cdef list words
    cdef int64_t words_missing
    cdef int64_t bulk_length

    cpdef feed(self, bytes data)
    cpdef list next_request(self)
    cpdef int64_t backlog(self) noexcept
    cdef list read_inline(self)
    cdef int read_count(self) except -1
    cdef bint read_short_length(self) noexcept
    cdef int read_bulk_length(self) except -1
    cdef int read_words(self) except -1
    cdef Py_ssize_t line_length(self, str overlong) except -2
