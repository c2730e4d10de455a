cimport cython

from slotkeeper_node.dispatch.client cimport Client


@cython.final
cdef class OpenGroup:
    cdef public Client client
    cdef public bytes key, name
    cdef public object stream, group

    cpdef _record(self, delivery)
    cpdef bint _note_change(self) except -1
