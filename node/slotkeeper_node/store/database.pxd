from libc.stdint cimport int64_t

cimport cython

from slotkeeper_node.store.access cimport Access
from slotkeeper_node.store.keyspace cimport Keyspace
from slotkeeper_node.store.table cimport Entry


@cython.final
cdef class Database:
    cdef readonly int index
    cdef readonly Access access
    cdef public Keyspace keyspace

    cpdef bint exists(self, bytes key, bint touch=*) except -1
    cpdef get(self, bytes key, bint touch=*)
    cpdef get_string(self, bytes key)
    cpdef get_as(self, bytes key, type kind)
    cpdef get_or_create(self, bytes key, type kind)
    cpdef set(self, bytes key, value, deadline=*, bint keep_deadline=*)
    cpdef bint delete(self, bytes key) except -1
    cpdef deadline(self, bytes key)
    cpdef set_deadline(self, bytes key, deadline)
    cpdef bint has_expired_fields(self, value) except -1
    cpdef review_fields(self, bytes key, value)
    cpdef coldest(self, int samples, bint volatile_only)

    cdef Entry* live_entry(self, bytes key) except? NULL
    cdef Entry* use(self, bytes key, bint touch) except? NULL
    cdef Entry* use_string(self, bytes key) except? NULL
    cdef Entry* put(self, Entry* entry, bytes key, object value) except NULL
    cdef bint has_expired(self, Entry* entry) noexcept
    cdef int expire(self, Entry* entry, bytes key) except -1
