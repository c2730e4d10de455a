cimport cython


@cython.final
cdef class Traits:
    cdef public bint declared, read_only, allows_oom, allows_stale, refuses_cluster, crosses_slots
    cdef public object flags
    cdef public int _kept, _added
