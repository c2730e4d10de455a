cimport cython

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.store.access cimport Access


@cython.final
cdef class Reading:
    cdef public Access _access
    cdef public bint _was_writing
