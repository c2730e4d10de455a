cimport cython

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.protocol.numbers cimport format_float, parse_float


@cython.final
cdef class _Options:
    cdef public bint nx, xx, gt, lt, ch, incr

    cpdef open(self, Client client, bytes key)
