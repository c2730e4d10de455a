cimport cython

from slotkeeper_node.protocol.numbers cimport parse_float, parse_integer


@cython.final
cdef class ByRank:
    cdef public object _first, _last


@cython.final
cdef class ByScore:
    cdef public object _least, _most
    cdef public bint _open_below, _open_above
