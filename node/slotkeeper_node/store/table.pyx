"""A hash table of byte strings that never stalls, scans with a stable cursor and picks at random in O(1).

It uses linear hashing: an insertion splits at most one bucket and a removal merges a few, so there is no
moment at which everything is rehashed. Entries stay where they are while the table changes size.
"""

from libc.stdint cimport UINT32_MAX
from libc.string cimport memcmp, memcpy

from slotkeeper_node.store.memory cimport allocate, moved, release, resize

cdef extern from "Python.h":
    ctypedef struct PyHash_FuncDef:
        Py_hash_t (*hash)(const void*, Py_ssize_t) noexcept

    PyHash_FuncDef* PyHash_GetFuncDef()

cdef extern from *:
    void __builtin_prefetch(const void*)

cdef enum:
    SPARSEST = 4  # buckets per entry
    LONGEST_FAIR_CHAIN = 4

# Python's SipHash has a secret per process, so clients cannot choose keys that collide.
cdef PyHash_FuncDef* siphash = PyHash_GetFuncDef()
cdef uint64_t random_state = 1


def seed_random(uint64_t seed):
    global random_state
    random_state = seed | 1


cdef uint32_t hash_of(const char* key, size_t length) noexcept:
    return <uint32_t>siphash.hash(key, length)


cdef uint64_t random_below(uint64_t limit) noexcept:
    """Xorshift64*."""
    global random_state
    random_state ^= random_state >> 12
    random_state ^= random_state << 25
    random_state ^= random_state >> 27
    return ((random_state * 0x2545F4914F6CDD1DULL) >> 11) % limit


cdef Entry* find(Table* table, const char* key, size_t length, uint32_t hash) noexcept:
    if table.count == 0:
        return NULL
    cdef Entry* entry = bucket_of(table, hash)[0]
    while entry != NULL:
        if entry.hash == hash and entry.key_length == length and memcmp(key_of(entry), key, length) == 0:
            break
        entry = entry.next
    return entry


cdef Entry* insert(Table* table, const char* key, size_t length, uint32_t hash, size_t value_length) except NULL:
    if length > UINT32_MAX or value_length > UINT32_MAX or table.count == UINT32_MAX >> 1:
        raise OverflowError("the table cannot hold this entry")
    if table.count >= table.bucket_count:
        split_bucket(table)
    cdef Entry* entry = <Entry*>allocate(sizeof(Entry) + length + value_length)
    cdef Entry** bucket = bucket_of(table, hash)
    entry[0] = Entry(bucket[0], hash, length, value_length, 0, 0, 0, False)
    memcpy(key_of(entry), key, length)
    bucket[0] = entry
    table.count += 1
    return entry


cdef Entry* resize_value(Table* table, Entry* entry, size_t value_length) except NULL:
    if value_length == entry.value_length:
        return entry
    if value_length > UINT32_MAX:
        raise OverflowError("the table cannot hold this entry")
    cdef Entry** link = link_to(table, entry)
    entry = <Entry*>resize(entry, entry_size(entry), sizeof(Entry) + entry.key_length + value_length)
    entry.value_length = value_length
    link[0] = entry
    return entry


cdef void remove(Table* table, Entry* entry) noexcept:
    link_to(table, entry)[0] = entry.next
    release(entry, entry_size(entry))
    table.count -= 1
    if table.count == 0:
        clear(table)
    while table.bucket_count > <uint64_t>table.count * SPARSEST:
        merge_bucket(table)


cdef void clear(Table* table) noexcept:
    cdef Entry* entry
    cdef uint32_t index
    for index in range(table.bucket_count):
        while table.buckets[index] != NULL:
            entry = table.buckets[index]
            table.buckets[index] = entry.next
            release(entry, entry_size(entry))
    release(table.buckets, array_size(table.mask))
    table[0] = Table(NULL, 0, 0, 0)


cdef Entry* random_entry(Table* table) noexcept:
    """Keeps a drawn bucket in proportion to its length, so that sharing a bucket is no handicap."""
    cdef Entry* entry
    cdef uint64_t length, depth
    while True:
        entry = table.buckets[random_below(table.bucket_count)]
        length = chain_length(entry)
        depth = random_below(max(length, LONGEST_FAIR_CHAIN))
        if depth < length:
            for _ in range(depth):
                entry = entry.next
            return entry


cdef inline uint64_t chain_length(Entry* entry) noexcept:
    cdef uint64_t length = 0
    while entry != NULL:
        entry, length = entry.next, length + 1
    return length


cdef Entry* last_entry(Table* table) noexcept:
    """The entry to remove next when emptying a table bit by bit."""
    while table.buckets[table.bucket_count - 1] == NULL:
        merge_bucket(table)
    return table.buckets[table.bucket_count - 1]


cdef Entry* scan_step(Table* table, uint32_t* cursor) noexcept:
    """Counts with the cursor's bits reversed: in that order the two halves of a split bucket are neighbours,
    so the part of the hash space already visited stays the same when the table grows or shrinks."""
    if table.count == 0:
        cursor[0] = 0
        return NULL
    cdef Entry* chain = bucket_of(table, cursor[0])[0]
    cdef uint32_t top_bit = table.mask - (table.mask >> 1)
    if (cursor[0] & table.mask) | top_bit >= table.bucket_count:
        top_bit >>= 1  # this bucket has not been split yet
    cursor[0] &= 2 * top_bit - 1 if top_bit else 0
    while cursor[0] & top_bit:
        cursor[0] ^= top_bit
        top_bit >>= 1
    cursor[0] |= top_bit
    return chain


cdef int next_chains(Table* table, uint32_t* cursor, Entry*** links) noexcept:
    cdef int count = 0, index
    if table.count == 0:
        cursor[0] = 0
        return 0
    cdef Entry** buckets = <Entry**>moved(table.buckets, array_size(table.mask))
    if buckets != table.buckets:
        table.buckets = buckets
    while count < CHAINS_PER_BATCH and (count == 0 or cursor[0]):
        links[count] = bucket_of(table, cursor[0])
        __builtin_prefetch(scan_step(table, cursor))
        count += 1
    for index in range(count):
        if links[index][0] != NULL:
            __builtin_prefetch(links[index][0].next)
    return count


cdef bint move_entry(Entry** link) noexcept:
    cdef Entry* entry = <Entry*>moved(link[0], entry_size(link[0]))
    if entry == link[0]:
        return False  # with no write, which beside a forked process would copy a page
    link[0] = entry
    return True


cdef inline size_t array_size(uint32_t mask) noexcept:
    return (<size_t>mask + 1) * sizeof(Entry*)


cdef inline Entry** link_to(Table* table, Entry* entry) noexcept:
    cdef Entry** link = bucket_of(table, entry.hash)
    while link[0] != entry:
        link = <Entry**>link[0]  # `next` is an entry's first field
    return link


cdef int split_bucket(Table* table) except -1:
    cdef uint32_t added = table.bucket_count
    if added == 0:
        table.buckets = <Entry**>allocate(array_size(0))
    elif added > table.mask:
        table.buckets = <Entry**>resize(table.buckets, array_size(table.mask), array_size(2 * table.mask + 1))
        table.mask = 2 * table.mask + 1
    table.buckets[added] = NULL
    table.bucket_count += 1
    rehash_bucket(table, added & (table.mask >> 1))
    # The next insertion splits the next bucket.
    __builtin_prefetch(table.buckets[(added + 1) & (table.mask >> 1)])
    return 0


cdef void merge_bucket(Table* table) noexcept:
    table.bucket_count -= 1
    rehash_bucket(table, table.bucket_count)
    if table.bucket_count == (table.mask >> 1) + 1:
        table.buckets = <Entry**>resize(table.buckets, array_size(table.mask), array_size(table.mask >> 1))
        table.mask >>= 1


cdef inline void rehash_bucket(Table* table, uint32_t index) noexcept:
    cdef Entry* entry = table.buckets[index]
    cdef Entry* following
    cdef Entry** bucket
    table.buckets[index] = NULL
    while entry != NULL:
        following = entry.next
        bucket = bucket_of(table, entry.hash)
        entry.next = bucket[0]
        bucket[0] = entry
        entry = following
