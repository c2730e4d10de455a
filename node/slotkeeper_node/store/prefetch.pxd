from cpython.object cimport PyObject

from slotkeeper_node.store.keyspace cimport Keyspace

cdef enum:
    BATCH_SIZE = 16


# Each takes at most BATCH_SIZE.
cdef void prefetch_requests(Keyspace keyspace, list requests) noexcept
cdef void prefetch_keys(Keyspace keyspace, PyObject** keys, int count) noexcept
cdef void prefetch_run(Keyspace keyspace, list words, Py_ssize_t first, Py_ssize_t step) noexcept
