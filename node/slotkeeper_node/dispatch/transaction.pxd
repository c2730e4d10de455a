cimport cython

from slotkeeper_node.dispatch.client cimport Client


@cython.final
cdef class Transaction:
    cdef public list queued
    cdef public int flags
    cdef public Py_ssize_t size
    cdef public bint doomed
