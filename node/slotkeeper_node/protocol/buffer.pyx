"""A growable run of bytes that RESP is read from and written into."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdlib cimport free, realloc
from libc.string cimport memmove

from slotkeeper_node.protocol.numbers cimport spell_integer

cdef enum:
    FIRST_CAPACITY = 256
    # An emptied buffer keeps this much, so that one large reply does not cost memory for good.
    KEPT_CAPACITY = 64 * 1024
    LONGEST_HEADER = 24


@cython.final
cdef class Buffer:
    def __cinit__(self):
        self.grow(0)

    def __dealloc__(self):
        free(self.data)

    def __len__(self):
        return self.length

    cdef int grow(self, Py_ssize_t extra) except -1:
        cdef Py_ssize_t capacity = max(self.length + extra, 2 * self.capacity, FIRST_CAPACITY)
        cdef char* data = <char*>realloc(self.data, capacity)
        if data == NULL:
            raise MemoryError
        self.data, self.capacity = data, capacity
        return 0

    cdef int append_header(self, char prefix, int64_t number) except -1:
        """Appends a line such as `$5` or `:-1`."""
        cdef char line[LONGEST_HEADER]
        line[LONGEST_HEADER - 2], line[LONGEST_HEADER - 1] = b"\r", b"\n"
        cdef int start = spell_integer(number, line, LONGEST_HEADER - 2) - 1
        line[start] = prefix
        return self.append(line + start, LONGEST_HEADER - start)

    cdef void discard(self, Py_ssize_t count) noexcept:
        """Drops the first `count` bytes."""
        cdef char* smaller
        self.length -= count
        if self.length:
            memmove(self.data, self.data + count, self.length)
        elif self.capacity > KEPT_CAPACITY:
            smaller = <char*>realloc(self.data, KEPT_CAPACITY)
            if smaller != NULL:
                self.data, self.capacity = smaller, KEPT_CAPACITY

    cpdef bytes take(self):
        cdef bytes contents = PyBytes_FromStringAndSize(self.data, self.length)
        self.discard(self.length)
        return contents
