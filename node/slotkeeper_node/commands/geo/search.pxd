cimport cython

from slotkeeper_node.commands.arguments cimport Arguments
from slotkeeper_node.dispatch.client cimport Client


@cython.final
cdef class _Search:
    cdef public object centre, shape, unit
    cdef public object places
    cdef public set given

    cdef public bytes target, order
    cdef public object count
    cdef public bint store_distances
