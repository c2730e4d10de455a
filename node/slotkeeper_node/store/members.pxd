from cpython.ref cimport PyObject
from libc.stdint cimport uint32_t

from slotkeeper_node.store.pack cimport Pack, Span
from slotkeeper_node.store.table cimport Entry, Table, key_of
from slotkeeper_node.store.value cimport Value


cdef class PackLimit:
    cdef public Py_ssize_t entries
    cdef public Py_ssize_t length

    cdef bint allows(self, Pack* pack, Py_ssize_t entries, size_t length) noexcept


cdef struct Large:
    Table table
    size_t entry_bytes
    Entry* root  # of a sorted set's ranking
    PyObject* deadlines  # of a hash's fields, while any has one


# Where a member is: in `entry` if the value is large, otherwise at `offset` in the pack.
cdef struct Spot:
    bint found
    Entry* entry
    uint32_t hash
    uint32_t offset
    Span value


cdef class MemberMap(Value):
    cdef Pack pack
    cdef Large* large  # NULL while the value is packed

    cdef Py_ssize_t size(self) noexcept
    cdef Spot locate(self, Span member) noexcept
    cdef int pack_in(self, uint32_t offset, Span member, Span value) except -1
    cdef int unpack(self) except -1
    cdef list listing(self, bint with_values)

    # A type that keeps more than a value in its entries overrides these four.
    cdef Entry* add_entry(self, Span member, uint32_t hash, Span value) except NULL
    cdef void drop_entry(self, Entry* entry) noexcept
    cdef void entry_moved(self, Entry* former, Entry* entry) noexcept
    cdef Span value_in(self, Entry* entry) noexcept


cdef inline Span member_in(Entry* entry) noexcept:
    return Span(key_of(entry), entry.key_length)
