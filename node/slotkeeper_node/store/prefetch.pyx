"""Fetches several keys, of a pipeline or of a snapshot, into the processor's cache at once.

A look-up in a large table is a chain of cache misses: table, bucket, entry. Taken one key at a time they
add up. Taken a step at a time across a batch, they overlap.
"""

from cpython.list cimport PyList_GET_ITEM
from libc.stdint cimport uint32_t

from slotkeeper_node.store.table cimport Entry, Table, bucket_of

cdef extern from *:
    void __builtin_prefetch(const void*)

cdef enum:
    LONGEST_KEY = 256  # anything longer is likely a script or a message, and not worth hashing
    CACHE_LINE = 64


cdef void prefetch_requests(Keyspace keyspace, list requests) noexcept:
    """Takes each request's first argument for a key. Where it is not, only a little time is lost."""
    cdef PyObject* keys[BATCH_SIZE]
    cdef int count = 0
    cdef list request
    for request in requests:
        if count < BATCH_SIZE and len(request) > 1 and len(<bytes>request[1]) <= LONGEST_KEY:
            keys[count] = PyList_GET_ITEM(request, 1)
            count += 1
    prefetch_keys(keyspace, keys, count)


cdef void prefetch_keys(Keyspace keyspace, PyObject** keys, int count) noexcept:
    cdef Table* tables[BATCH_SIZE]
    cdef uint32_t hashes[BATCH_SIZE]
    cdef Entry* entry
    cdef int index
    for index in range(count):
        tables[index] = keyspace.table_for(<bytes>keys[index])
        __builtin_prefetch(tables[index])
        hashes[index] = <uint32_t>hash(<bytes>keys[index])
    for index in range(count):
        __builtin_prefetch(bucket_of(tables[index], hashes[index]))
    for index in range(count):
        entry = first_entry(tables[index], hashes[index])
        __builtin_prefetch(entry)
        __builtin_prefetch(<char*>entry + CACHE_LINE)
    for index in range(count):
        entry = first_entry(tables[index], hashes[index])
        if entry != NULL and entry.hash != hashes[index]:
            __builtin_prefetch(entry.next)
            __builtin_prefetch(<char*>entry.next + CACHE_LINE)


cdef inline Entry* first_entry(Table* table, uint32_t hash) noexcept:
    return bucket_of(table, hash)[0] if table.count else NULL
