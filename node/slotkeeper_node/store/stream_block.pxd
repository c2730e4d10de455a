from libc.stdint cimport uint64_t

from slotkeeper_node.store.stream_id cimport Id


cdef struct Entry:
    Id id
    unsigned char* flags
    unsigned char* words
    unsigned char* end


cdef enum:
    DELETED = 1
    SAME_NAMES = 2


cdef class Block:
    cdef unsigned char* data
    cdef size_t size
    cdef size_t capacity
    cdef size_t listpack_size
    cdef Id first
    cdef Id last
    cdef Py_ssize_t live
    cdef Py_ssize_t written
    cdef tuple names
    cdef size_t overhead

    cdef int start(self, Id first, tuple fields, Block previous) except -1
    cdef bint has_names_of(self, tuple fields) noexcept
    cdef int append(self, Id id, tuple fields) except -1
    cdef void count_listpack_frame(self, Id id, Py_ssize_t pairs, bint same_names) noexcept
    cdef int fit(self, size_t capacity) except -1
    cdef bint advance(self, Entry* entry) noexcept
    cdef void remove(self, Entry* entry) noexcept
    cdef list fields_of(self, Entry* entry)
    cdef Block copy(self)
