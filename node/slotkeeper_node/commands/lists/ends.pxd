cimport cython

from slotkeeper_node.dispatch.client cimport Client


@cython.final
cdef class _End:
    cdef public bint left
    cdef public str pop_name, push_name

    cpdef bytes take(self, value)
