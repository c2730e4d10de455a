cimport cython

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.dispatch.dispatcher cimport Dispatcher
from slotkeeper_node.store.access cimport Access
from slotkeeper_node.store.memory cimport charge, used_memory


@cython.final
cdef class MemoryLimit:
    cdef public bint enforced
    cdef public long long evicted_keys

    cdef public Dispatcher _dispatcher
    cdef public Access _access
    cdef public object _settings, _store, _guard, _time_exceeded, _policy, _samples
    cdef public double _slice_seconds

    cpdef bint _evict_one(self) except -1
    cpdef bint evict(self) except -1
