cimport cython


@cython.final
cdef class Topics:
    cdef public bytes prefix, _kind
    cdef public dict listeners
    cdef public dict _by_client


@cython.final
cdef class Broker:
    cdef public Topics channels, patterns, shard_channels
    cdef public list on_published
    cdef public dict _matchers

    cpdef publish(self, bytes channel, bytes message, bint sharded=*)
