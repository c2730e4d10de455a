cimport cython

from slotkeeper_node.commands.arguments cimport Arguments
from slotkeeper_node.dispatch.client cimport Client


@cython.final
cdef class _Query:
    cdef public object kind, reverse, offset, limit
    cdef public bint with_scores
