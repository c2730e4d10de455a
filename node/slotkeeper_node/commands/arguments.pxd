cimport cython

from slotkeeper_node.protocol.numbers cimport parse_integer


@cython.final
cdef class Arguments:
    cdef public tuple _words
    cdef public Py_ssize_t _position

    cpdef bytes take(self)


@cython.locals(letter=cython.uchar)
cpdef bytes keyword(bytes word)
