from slotkeeper_node.store.keyspace cimport Keyspace

cdef enum:
    BATCH_SIZE = 16


cdef void prefetch_keys(Keyspace keyspace, list requests) noexcept
