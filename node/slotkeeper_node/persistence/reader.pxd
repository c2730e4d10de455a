from libc.stdint cimport int64_t, uint8_t, uint64_t

cimport cython

from slotkeeper_node.store.pack cimport Span


@cython.final
cdef class Reader:
    cdef bytes chunk
    cdef Py_ssize_t position
    cdef int64_t chunk_offset
    cdef uint64_t crc_before_chunk
    cdef object source
    cdef object pause
    cdef Py_ssize_t work

    cpdef int byte(self) except -1
    cpdef uint64_t length(self) except? 0
    cpdef int64_t integer(self, int size) except? -1
    cpdef bytes raw(self, uint64_t count)
    cpdef bytes string(self)
    cdef Span lend_string(self, list owners) except *
    cdef double binary_float(self) except? -1
    cpdef int spend(self, Py_ssize_t work) except -1
    cdef uint64_t length_after(self, int first) except? 0
    cdef int refill(self) except -1
