"""A set is members with empty values. A small one that has only ever held integers keeps them sorted."""

cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t

from slotkeeper_node.protocol.numbers cimport read_integer
from slotkeeper_node.store.members cimport MemberMap, PackLimit, Spot
from slotkeeper_node.store.memory cimport keep_in_slabs
from slotkeeper_node.store.pack cimport Span, compare, next_item, span_of
from slotkeeper_node.store.table cimport hash_of

cdef PackLimit integer_limit = PackLimit(entries=512, length=len("-9223372036854775808"))
INTEGER_LIMIT = integer_limit
# Redis 7.0 does not pack other sets and so has no option for this.
cdef PackLimit text_limit = PackLimit(entries=128, length=64)
cdef Span NOTHING = Span("", 0)


@cython.final
cdef class Set(MemberMap):
    cdef bint unordered

    type_name = "set"

    def __init__(self, members=()):
        self.add(members)

    @property
    def encoding(self):
        return "hashtable" if self.large != NULL else "listpack" if self.unordered else "intset"

    def copy(self):
        cdef Set twin = MemberMap.copy(self)
        twin.unordered = self.unordered
        return twin

    def scan(self, uint64_t cursor, Py_ssize_t count):
        """Redis pages through all but an intset. A pack goes in the table's order, in case it becomes one."""
        if self.large != NULL or not self.unordered:
            return MemberMap.scan(self, cursor, count)
        cdef uint32_t start = mirrored(<uint32_t>cursor)
        cdef bytes member
        places = [(mirrored(hash_of(member, len(member))), member) for member in self.members()]
        ahead = sorted([pair for pair in places if pair[0] >= start])
        while count < len(ahead) and ahead[count][0] == ahead[count - 1][0]:
            count += 1
        return mirrored(ahead[count][0]) if count < len(ahead) else 0, [pair[1] for pair in ahead[:count]]

    cpdef Py_ssize_t add(self, members) except -1:
        cdef Py_ssize_t added = 0
        for member in members:
            added += self.put(span_of(member))
        return added

    cdef int load(self, Span* items, int count) except -1:
        for index in range(count):
            self.put(items[index])
        return 0

    cdef bint put(self, Span member) except -1:
        cdef Spot spot = self.locate(member)
        if spot.found:
            return False
        if self.large != NULL:
            self.add_entry(member, spot.hash, NOTHING)
            return True
        if not self.unordered and self.can_sort_in(member):
            self.pack_in(self.offset_for(member), member, NOTHING)
            return True
        self.unordered = True
        if text_limit.allows(&self.pack, self.size() + 1, member.length):
            self.pack_in(self.pack.size, member, NOTHING)
            return True
        self.unpack()
        return self.put(member)

    cdef bint can_sort_in(self, Span member) noexcept:
        cdef int64_t number
        if not read_integer(member.data, member.length, &number):
            return False
        return integer_limit.allows(&self.pack, self.size() + 1, member.length)

    cdef uint32_t offset_for(self, Span number) noexcept:
        cdef uint32_t start = 0, offset = 0
        while offset < self.pack.size and is_smaller(next_item(&self.pack, &offset), number):
            next_item(&self.pack, &offset)
            start = offset
        return start


cdef inline uint32_t mirrored(uint32_t bits) noexcept:
    cdef uint32_t mirror = 0
    for _ in range(32):
        mirror, bits = mirror << 1 | bits & 1, bits >> 1
    return mirror


cdef inline bint is_smaller(Span one, Span other) noexcept:
    """Compares two different integers by their spelling."""
    cdef bint negative = one.data[0] == b"-"
    if negative != (other.data[0] == b"-"):
        return negative
    if one.length != other.length:
        return (one.length < other.length) != negative
    return (compare(one, other) < 0) != negative


keep_in_slabs(Set)
