cimport cython

from slotkeeper_node.dispatch.client cimport Client


@cython.final
cdef class _End:
    cdef public bint left
    cdef public str pop_name, push_name

    cpdef bytes take(self, value)
    cpdef push(self, Client client, bytes key, tuple[bytes, ...] items)


cdef _End _LEFT, _RIGHT

cdef _pop(Client client, _End end, bytes key, bytes count)
cdef bytes _move(Client client, bytes source, bytes target, _End origin, _End destination)
