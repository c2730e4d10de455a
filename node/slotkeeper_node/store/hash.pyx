"""A hash keeps its fields in the order of their arrival for as long as it is packed.

The first deadline unpacks it, so that a hash without any pays nothing for them.
"""

cimport cython
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy

from slotkeeper_node.store.deadlines cimport Deadlines, Timer
from slotkeeper_node.store.members cimport MemberMap, PackLimit, Spot, member_in
from slotkeeper_node.store.memory cimport block_size, charge, keep_in_slabs
from slotkeeper_node.store.pack cimport Pack, Span, equal, skip, span_of, splice, to_bytes
from slotkeeper_node.store.table cimport Entry, entry_size, key_bytes, resize_value, value_of
from slotkeeper_node.store.value cimport NO_DEADLINE

cdef PackLimit limit = PackLimit(entries=512, length=64)
LIMIT = limit
# In the year 4199. Redis loads none that is later.
LATEST_DEADLINE = 2**46 - 1

cdef int64_t latest = LATEST_DEADLINE
cdef int64_t heap_size = block_size(Deadlines.__basicsize__)


@cython.final
cdef class Hash(MemberMap):
    type_name = "hash"

    def __init__(self, flat=()):
        self.update(flat)

    def __dealloc__(self):
        if self.has_timers():
            self.drop_heap()

    @property
    def encoding(self):
        return "listpack" if self.large == NULL else "hashtable"

    cpdef get(self, bytes field):
        cdef Spot spot = self.locate(span_of(field))
        return to_bytes(spot.value) if spot.found else None

    def value_length(self, bytes field):
        cdef Spot spot = self.locate(span_of(field))
        return spot.value.length if spot.found else 0

    def flat(self):
        return self.listing(True)

    def set(self, bytes field, bytes value):
        return self.put(span_of(field), span_of(value), True)

    cpdef Py_ssize_t update(self, flat, bint keep_deadlines=False) except -1:
        cdef Py_ssize_t added = 0
        words = iter(flat)
        for field in words:
            value = next(words, None)
            if value is None:
                raise ValueError("the last field has no value")
            added += self.put(span_of(field), span_of(value), keep_deadlines)
        return added

    cdef int load(self, Span* items, int count) except -1:
        cdef int index
        if self.size() == 0 and make_a_pack(items, count):
            return splice(&self.pack, 0, 0, items, count)
        for index in range(0, count, 2):
            self.put(items[index], items[index + 1], False)
        return 0

    cdef bint put(self, Span field, Span value, bint keep_deadline) except -1:
        cdef Spot spot = self.locate(field)
        if self.large == NULL:
            if not limit.allows(&self.pack, self.size() + (not spot.found), max(field.length, value.length)):
                self.unpack()
                return self.put(field, value, keep_deadline)
            if spot.found:
                splice(&self.pack, skip(&self.pack, spot.offset, 1), 1, &value, 1)
            else:
                self.pack_in(self.pack.size, field, value)
        elif spot.found:
            if spot.entry.timer and not keep_deadline:
                self.cancel_timer(spot.entry)
            self.overwrite(spot.entry, value)
        else:
            self.add_entry(field, spot.hash, value)
        return not spot.found

    cdef int overwrite(self, Entry* entry, Span value) except -1:
        cdef size_t old_size = block_size(entry_size(entry))
        entry = resize_value(&self.large.table, entry, value.length)
        memcpy(value_of(entry), value.data, value.length)
        self.large.entry_bytes += block_size(entry_size(entry)) - old_size
        self.entry_moved(NULL, entry)
        return 0

    # ---- Deadlines

    @property
    def soonest(self):
        return self.soonest_deadline() if self.has_timers() else None

    cpdef deadline(self, bytes field):
        cdef Entry* entry = self.locate(span_of(field)).entry if self.has_timers() else NULL
        return self.timers()[entry.timer].deadline if entry != NULL and entry.timer else None

    cpdef bint set_deadline(self, bytes field, deadline) except -1:
        cdef Spot spot = self.locate(span_of(field))
        if spot.found and deadline is not None:
            self.schedule(span_of(field), spot.entry, deadline)
        elif spot.entry != NULL and spot.entry.timer:
            self.cancel_timer(spot.entry)
        else:
            return False
        return True

    def expired(self, int64_t now, Py_ssize_t limit):
        cdef list fields = []
        self.visit_expired(1, now, fields, limit)
        return fields

    def count_expired(self, int64_t now):
        return self.visit_expired(1, now, None, 0)

    def copy(self):
        cdef Hash twin = MemberMap.copy(self)
        cdef Span field
        for index in range(1, self.timer_count() + 1):
            field = member_in(self.timers()[index].entry)
            twin.schedule(field, twin.locate(field).entry, self.timers()[index].deadline)
        return twin

    def memory_usage(self):
        size = MemberMap.memory_usage(self)
        if self.has_timers():
            size += heap_size + block_size((<Deadlines>self.large.deadlines).capacity * sizeof(Timer))
        return size

    cdef int64_t soonest_deadline(self) noexcept:
        return self.timers()[1].deadline if self.has_timers() else NO_DEADLINE

    cdef int schedule(self, Span field, Entry* entry, int64_t deadline) except -1:
        if self.large == NULL:
            self.unpack()
            entry = self.locate(field).entry
        cdef Deadlines heap = <Deadlines>self.large.deadlines if self.has_timers() else Deadlines()
        heap.schedule(entry, min(max(deadline, 1), latest))
        if not self.has_timers():
            Py_INCREF(heap)
            charge(heap_size)
            self.large.deadlines = <PyObject*>heap
        return 0

    cdef int cancel_timer(self, Entry* entry) except -1:
        (<Deadlines>self.large.deadlines).cancel(entry)
        if self.timer_count() == 0:
            self.drop_heap()
        return 0

    cdef void drop_heap(self) noexcept:
        Py_XDECREF(self.large.deadlines)
        self.large.deadlines = NULL
        charge(-heap_size)

    cdef Py_ssize_t visit_expired(self, size_t index, int64_t now, list fields, Py_ssize_t limit) except -1:
        """Counts those in one branch of the heap, and lists them if there are `fields` to add to."""
        if index > self.timer_count() or self.timers()[index].deadline >= now:
            return 0
        if fields is not None:
            if len(fields) == limit:
                return 0
            fields.append(key_bytes(self.timers()[index].entry))
        cdef Py_ssize_t left = self.visit_expired(2 * index, now, fields, limit)
        return 1 + left + self.visit_expired(2 * index + 1, now, fields, limit)

    cdef void drop_entry(self, Entry* entry) noexcept:
        if entry.timer:
            self.cancel_timer(entry)
        MemberMap.drop_entry(self, entry)

    cdef void entry_moved(self, Entry* former, Entry* entry) noexcept:
        if entry.timer:
            self.timers()[entry.timer].entry = entry

    cdef uint32_t move_blocks(self, uint32_t cursor) noexcept:
        if cursor == 0 and self.has_timers():
            (<Deadlines>self.large.deadlines).move()
        return MemberMap.move_blocks(self, cursor)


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
