"""A hash keeps its fields in the order of their arrival for as long as it is packed."""

cimport cython
from libc.string cimport memcpy

from slotkeeper_node.store.members cimport MemberMap, PackLimit, Spot
from slotkeeper_node.store.memory cimport block_size, keep_in_slabs
from slotkeeper_node.store.pack cimport Pack, Span, equal, skip, span_of, splice, to_bytes
from slotkeeper_node.store.table cimport Entry, entry_size, resize_value, value_of

cdef PackLimit limit = PackLimit(entries=512, length=64)
LIMIT = limit


@cython.final
cdef class Hash(MemberMap):
    type_name = "hash"

    def __init__(self, flat=()):
        self.update(flat)

    @property
    def encoding(self):
        return "listpack" if self.large == NULL else "hashtable"

    def get(self, bytes field):
        cdef Spot spot = self.locate(span_of(field))
        return to_bytes(spot.value) if spot.found else None

    def value_length(self, bytes field):
        cdef Spot spot = self.locate(span_of(field))
        return spot.value.length if spot.found else 0

    def flat(self):
        return self.listing(True)

    def set(self, bytes field, bytes value):
        return self.put(span_of(field), span_of(value))

    cpdef Py_ssize_t update(self, flat) except -1:
        cdef Py_ssize_t added = 0
        words = iter(flat)
        for field in words:
            value = next(words, None)
            if value is None:
                raise ValueError("the last field has no value")
            added += self.put(span_of(field), span_of(value))
        return added

    cdef int load(self, Span* items, int count) except -1:
        cdef int index
        if self.size() == 0 and make_a_pack(items, count):
            return splice(&self.pack, 0, 0, items, count)
        for index in range(0, count, 2):
            self.put(items[index], items[index + 1])
        return 0

    cdef bint put(self, Span field, Span value) except -1:
        cdef Spot spot = self.locate(field)
        if self.large == NULL:
            if not limit.allows(&self.pack, self.size() + (not spot.found), max(field.length, value.length)):
                self.unpack()
                return self.put(field, value)
            if spot.found:
                splice(&self.pack, skip(&self.pack, spot.offset, 1), 1, &value, 1)
            else:
                self.pack_in(self.pack.size, field, value)
        elif spot.found:
            self.overwrite(spot.entry, value)
        else:
            self.add_entry(field, spot.hash, value)
        return not spot.found

    cdef int overwrite(self, Entry* entry, Span value) except -1:
        cdef size_t old_size = block_size(entry_size(entry))
        entry = resize_value(&self.large.table, entry, value.length)
        memcpy(value_of(entry), value.data, value.length)
        self.large.entry_bytes += block_size(entry_size(entry)) - old_size
        return 0


keep_in_slabs(Hash)


cdef bint make_a_pack(Span* items, int count) noexcept:
    """Whether these fields and values are within the limits, with no field twice."""
    cdef Pack pack = Pack(NULL, 0, 0)
    cdef int index, earlier
    for index in range(0, count, 2):
        if not limit.allows(&pack, count // 2, max(items[index].length, items[index + 1].length)):
            return False
        pack.size += items[index].length + items[index + 1].length
        for earlier in range(0, index, 2):
            if equal(items[earlier], items[index]):
                return False
    return True
