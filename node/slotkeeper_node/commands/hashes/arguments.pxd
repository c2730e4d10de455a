cimport cython

from slotkeeper_node.commands.arguments cimport keyword
from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.protocol.numbers cimport parse_integer


@cython.final
cdef class Options:
    cdef public tuple fields
    cdef public object deadline
    cdef public bint untimed
    cdef public bytes condition


cpdef parse_field_deadline(Client client, bytes unit, bytes text)
cpdef tuple parse_fields(tuple words)
cpdef tuple parse_condition_and_fields(tuple words)
cpdef _count(bytes text, str error)
