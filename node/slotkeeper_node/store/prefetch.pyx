"""Fetches several keys, of a pipeline or of a snapshot, into the processor's cache at once.

A look-up in a large table is a chain of cache misses: table, bucket, entry, and in a collection as many again.
Taken one key at a time they add up. Taken a step at a time across a batch, they overlap.
"""

from cpython.list cimport PyList_GET_ITEM
from libc.stdint cimport uint32_t
from libc.string cimport memcmp, memcpy

from slotkeeper_node.store.deadlines cimport Deadlines, Timer
from slotkeeper_node.store.members cimport Large, MemberMap
from slotkeeper_node.store.table cimport Entry, Table, bucket_of, value_of

cdef extern from *:
    void __builtin_prefetch(const void*)

cdef enum:
    LONGEST_KEY = 256  # anything longer is likely a script or a message, and not worth hashing
    CACHE_LINE = 64
    LINES_OF_A_PACK = 8
    LINKS_FOLLOWED = 3
    LARGEST_CACHED_TABLE = 1024  # members
    LATEST_FIELDS_KEYWORD = 5


cdef void prefetch_requests(Keyspace keyspace, list requests) noexcept:
    """Takes each request's first argument for a key. Where it is not, only a little time is lost."""
    cdef PyObject* keys[BATCH_SIZE]
    cdef PyObject* asking[BATCH_SIZE]
    cdef Entry* entries[BATCH_SIZE]
    cdef int count = 0
    cdef list request
    for request in requests:
        if count < BATCH_SIZE and len(request) > 1 and len(<bytes>request[1]) <= LONGEST_KEY:
            keys[count], asking[count] = PyList_GET_ITEM(request, 1), <PyObject*>request
            count += 1
    fetch_entries(keyspace, keys, count, entries)
    fetch_timers(keyspace.deadlines.timers, entries, count)
    fetch_members(entries, asking, count)


cdef int likely_members(list request, PyObject** members) noexcept:
    """Up to two after `FIELDS count`. Otherwise one follows the key, unless a score or an option comes between."""
    cdef Py_ssize_t place, last = len(request) - 1
    for place in range(2, min(last - 1, LATEST_FIELDS_KEYWORD + 1)):
        if len(<bytes>request[place]) == 6 and memcmp(<const char*><bytes>request[place], b"FIELDS", 6) == 0:
            members[0] = PyList_GET_ITEM(request, place + 2)
            # With two it is right whether or not they have values.
            members[1] = PyList_GET_ITEM(request, (place + 3 + last) // 2)
            return 1 + (members[1] != members[0])
    cdef bint is_named = last >= 2 and (<const char*><bytes>request[2])[0] >= b"a"
    members[0] = PyList_GET_ITEM(request, 2 if is_named else last)
    return last >= 2


cdef void prefetch_run(Keyspace keyspace, list words, Py_ssize_t first, Py_ssize_t step) noexcept:
    """The first keys of a request that has many."""
    cdef PyObject* keys[BATCH_SIZE]
    cdef int count = 0
    while first < len(words) and count < BATCH_SIZE:
        keys[count] = PyList_GET_ITEM(words, first)
        count, first = count + 1, first + step
    prefetch_keys(keyspace, keys, count)


cdef void prefetch_keys(Keyspace keyspace, PyObject** keys, int count) noexcept:
    cdef Entry* entries[BATCH_SIZE]
    fetch_entries(keyspace, keys, count, entries)
    fetch_timers(keyspace.deadlines.timers, entries, count)


cdef void fetch_entries(Keyspace keyspace, PyObject** keys, int count, Entry** entries) noexcept:
    cdef Table* tables[BATCH_SIZE]
    cdef uint32_t hashes[BATCH_SIZE]
    cdef int index
    for index in range(count):
        tables[index] = keyspace.table_for(<bytes>keys[index])
        __builtin_prefetch(tables[index])
        hashes[index] = <uint32_t>hash(<bytes>keys[index])
    fetch_from(tables, hashes, count, entries)


cdef void fetch_from(Table** tables, uint32_t* hashes, int count, Entry** entries) noexcept:
    """Leaves in `entries` the one that is likely to have each hash, or NULL."""
    cdef int index
    for index in range(count):
        __builtin_prefetch(bucket_of(tables[index], hashes[index]))
    for index in range(count):
        entries[index] = first_entry(tables[index], hashes[index])
        fetch_lines(entries[index], 2)
    for _ in range(LINKS_FOLLOWED):
        for index in range(count):
            if entries[index] != NULL and entries[index].hash != hashes[index]:
                entries[index] = entries[index].next
                fetch_lines(entries[index], 2)


cdef void fetch_timers(Timer* heap, Entry** entries, int count) noexcept:
    """A read checks its key's deadline, and a new deadline is compared with its neighbours in the heap."""
    cdef size_t place
    for index in range(count):
        place = 0 if entries[index] == NULL else entries[index].timer
        if place:
            __builtin_prefetch(heap + place)
            __builtin_prefetch(heap + place // 2)
            __builtin_prefetch(heap + 2 * place)


cdef void fetch_members(Entry** entries, PyObject** requests, int count) noexcept:
    cdef PyObject* values[BATCH_SIZE]
    cdef Large* large[BATCH_SIZE]
    cdef int index, large_count = 0
    cdef MemberMap value
    for index in range(count):
        values[index] = NULL
        if entries[index] != NULL and entries[index].boxed:
            memcpy(&values[index], value_of(entries[index]), sizeof(PyObject*))
            __builtin_prefetch(values[index])
    for index in range(count):
        if values[index] == NULL or not isinstance(<object>values[index], MemberMap):
            continue
        value = <MemberMap>values[index]
        if value.large == NULL:
            fetch_lines(value.pack.data, min(value.pack.size // CACHE_LINE + 1, LINES_OF_A_PACK))
        else:
            __builtin_prefetch(value.large)
            large[large_count], requests[large_count] = value.large, requests[index]
            large_count += 1
    if large_count:
        fetch_from_large(large, requests, large_count)


cdef void fetch_from_large(Large** large, PyObject** requests, int count) noexcept:
    """Small tables are likely in the cache already, but hashes with deadlines tend to be many."""
    cdef Table* tables[2 * BATCH_SIZE]
    cdef uint32_t hashes[2 * BATCH_SIZE]
    cdef Entry* entries[2 * BATCH_SIZE]
    cdef PyObject* members[2]
    cdef int index, wanted = 0
    for index in range(count):
        if large[index].deadlines == NULL and large[index].table.count <= LARGEST_CACHED_TABLE:
            continue
        __builtin_prefetch(large[index].deadlines)
        for member in range(likely_members(<list>requests[index], members)):
            if len(<bytes>members[member]) <= LONGEST_KEY:
                tables[wanted], hashes[wanted] = &large[index].table, <uint32_t>hash(<bytes>members[member])
                wanted += 1
    fetch_from(tables, hashes, wanted, entries)
    for index in range(count):
        if large[index].deadlines != NULL:
            __builtin_prefetch((<Deadlines>large[index].deadlines).timers + 1)


cdef inline void fetch_lines(void* start, int count) noexcept:
    cdef int line
    for line in range(count):
        __builtin_prefetch(<char*>start + line * CACHE_LINE)


cdef inline Entry* first_entry(Table* table, uint32_t hash) noexcept:
    return bucket_of(table, hash)[0] if table.count else NULL
