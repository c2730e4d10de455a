cimport cython

from slotkeeper_node.commands.arguments cimport keyword
from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.protocol.numbers cimport parse_integer


@cython.final
cdef class Trim:
    cdef public bint wanted, approximate
    cdef public object length, min_id, limit
