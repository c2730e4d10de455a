cimport cython


@cython.final
@cython.no_gc
cdef class KeyUse:
    cdef public object position, flags
