cimport cython

from slotkeeper_node.scripting.run cimport Run


@cython.final
cdef class Api:
    cdef public object _supervisor

    cpdef Run _run(self)


cdef list[bytes] _request(tuple args)
