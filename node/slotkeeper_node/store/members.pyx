"""What hashes, sets and sorted sets share: members with values, in a pack while small and then in a table."""

from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

cimport slotkeeper_node.store.table as hashtable
from slotkeeper_node.store.memory cimport allocate, block_size, moved, release
from slotkeeper_node.store.pack cimport empty, equal, extend, move_pack, next_item, skip, span_of, splice, to_bytes
from slotkeeper_node.store.table cimport CHAINS_PER_BATCH, entry_size, hash_of, key_bytes, random_below, value_of

cdef enum:
    LARGEST_PACK = 1 << 30  # bytes, whatever the options allow
    BUCKETS_PER_SCANNED_MEMBER = 10
    LOOKAHEAD = 8  # buckets

cdef extern from *:
    void __builtin_prefetch(const void*)


cdef class PackLimit:
    def __init__(self, entries, length):
        self.entries = entries
        self.length = length

    cdef bint allows(self, Pack* pack, Py_ssize_t entries, size_t length) noexcept:
        return entries <= self.entries and length <= <size_t>self.length and pack.size + length < LARGEST_PACK


cdef class MemberMap(Value):
    def __dealloc__(self):
        empty(&self.pack)
        release_large(self.large)

    @property
    def packed(self):
        return self.large == NULL

    def __len__(self):
        return self.size()

    def __contains__(self, bytes member):
        return self.locate(span_of(member)).found

    def copy(self):
        cdef MemberMap twin = type(self)()
        cdef Entry* entry
        if self.large == NULL:
            extend(&twin.pack, &self.pack, 0)
            return twin
        twin.unpack()
        for bucket in range(self.large.table.bucket_count):
            entry = self.large.table.buckets[bucket]
            while entry != NULL:
                twin.add_entry(member_in(entry), entry.hash, self.value_in(entry))
                entry = entry.next
        return twin

    def memory_usage(self):
        if self.large == NULL:
            return block_size(self.pack.size)
        cdef size_t buckets = (<size_t>self.large.table.mask + 1) * sizeof(Entry*)
        return block_size(sizeof(Large)) + block_size(buckets) + self.large.entry_bytes

    cpdef bint dismantle(self, Py_ssize_t budget) except -1:
        if self.large == NULL:
            return True
        for _ in range(min(budget, self.size())):
            self.drop_entry(hashtable.last_entry(&self.large.table))
        return self.size() == 0

    cdef uint32_t move_blocks(self, uint32_t cursor) noexcept:
        cdef Entry** chains[CHAINS_PER_BATCH]
        cdef Entry** link
        cdef Entry* former
        if self.large == NULL:
            move_pack(&self.pack)
            return 0
        self.large = <Large*>moved(self.large, sizeof(Large))
        for index in range(hashtable.next_chains(&self.large.table, &cursor, chains)):
            link = chains[index]
            while link[0] != NULL:
                former = link[0]
                if hashtable.move_entry(link):
                    self.entry_moved(former, link[0])
                link = &link[0].next
        return cursor

    def members(self):
        return self.listing(False)

    def shared_with(self, list others not None, Py_ssize_t limit):
        cdef list shared = []
        cdef uint32_t offset = 0
        cdef Span member
        cdef Entry* entry
        while offset < self.pack.size and len(shared) < limit:
            member = next_item(&self.pack, &offset)
            next_item(&self.pack, &offset)
            if is_in_all(member, others):
                shared.append(to_bytes(member))
        for bucket in range(self.large.table.bucket_count if self.large != NULL else 0):
            entry = chain_at(&self.large.table, bucket)
            while entry != NULL:
                if len(shared) == limit:
                    return shared
                if is_in_all(member_in(entry), others):
                    shared.append(key_bytes(entry))
                entry = entry.next
        return shared

    def random_member(self):
        if self.size() == 0:
            raise IndexError("there is no member to pick")
        if self.large != NULL:
            return key_bytes(hashtable.random_entry(&self.large.table))
        cdef uint32_t offset = skip(&self.pack, 0, 2 * random_below(self.size()))
        return to_bytes(next_item(&self.pack, &offset))

    def remove(self, members):
        cdef Py_ssize_t removed = 0
        cdef Spot spot
        for member in members:
            spot = self.locate(span_of(member))
            if spot.entry != NULL:
                self.drop_entry(spot.entry)
            elif spot.found:
                splice(&self.pack, spot.offset, 2, NULL, 0)
            removed += spot.found
        return removed

    def scan(self, uint64_t cursor, Py_ssize_t count):
        if self.large == NULL:
            return 0, self.listing(False)
        cdef list members = []
        cdef uint32_t position = <uint32_t>cursor
        cdef Py_ssize_t steps = 0
        cdef Entry* entry
        while True:
            entry = hashtable.scan_step(&self.large.table, &position)
            while entry != NULL:
                members.append(key_bytes(entry))
                entry = entry.next
            steps += 1
            if position == 0 or len(members) >= count or steps // BUCKETS_PER_SCANNED_MEMBER >= count:
                return position, members

    # ---- For the types that build on this one

    cdef Py_ssize_t size(self) noexcept:
        return self.pack.count // 2 if self.large == NULL else self.large.table.count

    cdef Spot locate(self, Span member) noexcept:
        cdef Spot spot = Spot(False, NULL, 0, 0, Span(NULL, 0))
        cdef uint32_t offset = 0
        cdef Span candidate
        if self.large != NULL:
            spot.hash = hash_of(member.data, member.length)
            spot.entry = hashtable.find(&self.large.table, member.data, member.length, spot.hash)
            if spot.entry != NULL:
                spot.found, spot.value = True, self.value_in(spot.entry)
            return spot
        while offset < self.pack.size:
            candidate = next_item(&self.pack, &offset)
            spot.value = next_item(&self.pack, &offset)
            if equal(candidate, member):
                spot.found = True
                break
            spot.offset = offset
        return spot

    cdef int pack_in(self, uint32_t offset, Span member, Span value) except -1:
        cdef Span[2] pair = [member, value]
        return splice(&self.pack, offset, 0, pair, 2)

    cdef int unpack(self) except -1:
        cdef uint32_t offset = 0
        cdef Span member
        self.large = <Large*>memset(allocate(sizeof(Large)), 0, sizeof(Large))
        try:
            while offset < self.pack.size:
                member = next_item(&self.pack, &offset)
                self.add_entry(member, hash_of(member.data, member.length), next_item(&self.pack, &offset))
        except MemoryError:
            release_large(self.large)
            self.large = NULL
            raise
        empty(&self.pack)
        return 0

    cdef list listing(self, bint with_values):
        cdef list words = []
        cdef uint32_t offset = 0
        cdef Span value
        cdef Entry* entry
        while offset < self.pack.size:
            words.append(to_bytes(next_item(&self.pack, &offset)))
            value = next_item(&self.pack, &offset)
            if with_values:
                words.append(to_bytes(value))
        for bucket in range(self.large.table.bucket_count if self.large != NULL else 0):
            entry = chain_at(&self.large.table, bucket)
            while entry != NULL:
                words.append(key_bytes(entry))
                if with_values:
                    words.append(to_bytes(self.value_in(entry)))
                entry = entry.next
        return words

    cdef Entry* add_entry(self, Span member, uint32_t hash, Span value) except NULL:
        cdef Entry* entry = hashtable.insert(&self.large.table, member.data, member.length, hash, value.length)
        memcpy(value_of(entry), value.data, value.length)
        self.large.entry_bytes += block_size(entry_size(entry))
        return entry

    cdef void drop_entry(self, Entry* entry) noexcept:
        self.large.entry_bytes -= block_size(entry_size(entry))
        hashtable.remove(&self.large.table, entry)

    cdef void entry_moved(self, Entry* former, Entry* entry) noexcept:
        pass

    cdef Span value_in(self, Entry* entry) noexcept:
        return Span(value_of(entry), entry.value_length)


cdef inline Entry* chain_at(Table* table, size_t bucket) noexcept:
    """For a walk through all buckets. The entries of later ones are fetched meanwhile."""
    cdef Entry* later
    if bucket + 2 * LOOKAHEAD < table.bucket_count:
        __builtin_prefetch(table.buckets[bucket + 2 * LOOKAHEAD])
        __builtin_prefetch(<char*>table.buckets[bucket + 2 * LOOKAHEAD] + 64)
        later = table.buckets[bucket + LOOKAHEAD]
        if later != NULL:
            __builtin_prefetch(later.next)
    return table.buckets[bucket]


cdef inline bint is_in_all(Span member, list values) except -1:
    for value in values:
        if not (<MemberMap?>value).locate(member).found:
            return False
    return True


cdef void release_large(Large* large) noexcept:
    if large != NULL:
        hashtable.clear(&large.table)
        release(large, sizeof(Large))
