from libc.stdint cimport int64_t, uint8_t, uint64_t

cimport cython

from slotkeeper_node.protocol.buffer cimport Buffer


@cython.final
cdef class Writer:
    cdef Buffer out
    cdef Buffer scratch
    cdef object sink
    cdef object pause
    cdef bint compress
    cdef uint64_t crc

    cpdef int byte(self, uint8_t byte) except -1
    cpdef int length(self, uint64_t length) except -1
    cpdef int integer(self, int64_t number, int size) except -1
    cdef int binary_float(self, double number) except -1
    cpdef int string(self, bytes text) except -1
    cdef int flush(self) except -1
    cdef int put(self, const char* data, size_t length) except -1
    cdef int put_string(self, const char* data, size_t length) except -1
    cdef bint put_compressed(self, const char* data, size_t length) except -1
