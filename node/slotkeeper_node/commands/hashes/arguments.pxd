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

    cpdef Py_ssize_t _take_fields(self, tuple words, Py_ssize_t position, Py_ssize_t width) except -1
    cpdef Py_ssize_t _take_time(self, Client client, tuple words, Py_ssize_t position, bytes untimed) except -1


cpdef parse_field_deadline(Client client, bytes unit, bytes text)
cpdef tuple parse_fields(tuple words)
@cython.locals(position=Py_ssize_t)
cpdef tuple parse_condition_and_fields(tuple words)
cpdef tuple _run(tuple words, Py_ssize_t position, Py_ssize_t width, str bad_count)
cpdef _count(bytes text, str error)
