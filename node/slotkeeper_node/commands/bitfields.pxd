cimport cython

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.protocol.numbers cimport parse_integer
from slotkeeper_node.store.database cimport Database


@cython.final
cdef class _Field:
    cdef public bint is_signed
    cdef public object width, offset
    cdef public object end


@cython.final
cdef class _Step:
    cdef public bytes action, overflow
    cdef public _Field field
    cdef public object number
