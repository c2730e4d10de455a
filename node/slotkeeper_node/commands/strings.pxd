cimport cython

from slotkeeper_node.commands.arguments cimport Arguments
from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.protocol.numbers cimport format_integer, parse_integer


@cython.final
cdef class _Options:
    cdef public bytes condition, expected, lifetime, time
    cdef public bint timed, get


cdef bytes _only(bytes keyword, bytes earlier)
cdef _set_with_options(Client client, bytes key, bytes value, words)
