cimport cython

from slotkeeper_node.commands.arguments cimport keyword
from slotkeeper_node.commands.stream.delivery cimport OpenGroup
from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.protocol.numbers cimport parse_integer


@cython.final
cdef class _Read:
    cdef public object count, timeout
    cdef public bytes group, consumer
    cdef public bint acknowledges
    cdef public list streams
