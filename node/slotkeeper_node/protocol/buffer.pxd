from libc.stdint cimport int64_t
from libc.string cimport memcpy

cimport cython


@cython.final
cdef class Buffer:
    cdef char* data
    cdef Py_ssize_t length
    cdef Py_ssize_t capacity

    cdef int grow(self, Py_ssize_t extra) except -1
    cdef int append_header(self, char prefix, int64_t number) except -1
    cdef void discard(self, Py_ssize_t count) noexcept
    cpdef bytes take(self)

    cdef inline int append(self, const char* data, Py_ssize_t length) except -1:
        if self.length + length > self.capacity:
            self.grow(length)
        memcpy(self.data + self.length, data, length)
        self.length += length
        return 0

    cdef inline int append_bulk(self, const char* data, Py_ssize_t length) except -1:
        self.append_header(b"$", length)
        if self.length + length + 2 > self.capacity:
            self.grow(length + 2)
        self.append(data, length)
        return self.append(b"\r\n", 2)
