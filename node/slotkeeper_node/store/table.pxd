from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport uint32_t, uint64_t

# In C, because Cython has no bit fields.
cdef extern from *:
    """
    #include <stdint.h>
    typedef struct Entry {
        struct Entry* next;
        uint32_t hash, key_length, value_length, timer, stamp, generation: 31, boxed: 1;
    } Entry;
    """
    # One allocation holds this header, then the key's bytes, then the value's.
    ctypedef struct Entry:
        Entry* next
        uint32_t hash
        uint32_t key_length
        uint32_t value_length
        # The table leaves the rest to its user.
        uint32_t timer
        uint32_t stamp
        uint32_t generation
        bint boxed


# All zeros is an empty table.
cdef struct Table:
    Entry** buckets
    uint32_t count
    uint32_t bucket_count
    uint32_t mask


cdef inline char* key_of(Entry* entry) noexcept:
    return <char*>(entry + 1)


cdef inline char* value_of(Entry* entry) noexcept:
    return key_of(entry) + entry.key_length


cdef inline bytes key_bytes(Entry* entry):
    return PyBytes_FromStringAndSize(key_of(entry), entry.key_length)


cdef inline bytes value_bytes(Entry* entry):
    return PyBytes_FromStringAndSize(value_of(entry), entry.value_length)


cdef inline size_t entry_size(Entry* entry) noexcept:
    return sizeof(Entry) + <size_t>entry.key_length + entry.value_length


cdef inline Entry** bucket_of(Table* table, uint32_t hash) noexcept:
    cdef uint32_t index = hash & table.mask
    return table.buckets + (index if index < table.bucket_count else index & (table.mask >> 1))


cdef uint32_t hash_of(const char* key, size_t length) noexcept
cdef uint64_t random_below(uint64_t limit) noexcept

cdef Entry* find(Table* table, const char* key, size_t length, uint32_t hash) noexcept
# The key must be absent. The new entry's value is left for the caller to fill.
cdef Entry* insert(Table* table, const char* key, size_t length, uint32_t hash, size_t value_length) except NULL
# Keeps the start of the value. The entry may move: only the returned pointer is good afterwards.
cdef Entry* resize_value(Table* table, Entry* entry, size_t value_length) except NULL
cdef void remove(Table* table, Entry* entry) noexcept
cdef void clear(Table* table) noexcept

# These two need a table that is not empty.
cdef Entry* random_entry(Table* table) noexcept
cdef Entry* last_entry(Table* table) noexcept

# Returns the chain at `cursor` and advances it. A scan starts at 0 and is over when it is 0 again.
cdef Entry* scan_step(Table* table, uint32_t* cursor) noexcept

cdef enum:
    CHAINS_PER_BATCH = 32

# For compaction: scans up to CHAINS_PER_BATCH chains, stores the links to their heads, and says how many.
cdef int next_chains(Table* table, uint32_t* cursor, Entry*** links) noexcept
# True if the entry that `link` points at has moved. The link is mended, and other pointers are the caller's job.
cdef bint move_entry(Entry** link) noexcept
