"""A hash keeps its fields in the order of their arrival for as long as it is packed.

A pack gets stamps with its first deadline, and a table a heap, so a hash without any pays nothing for them.
"""

cimport cython
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy

from slotkeeper_node.store.deadlines cimport Deadlines, Timer
from slotkeeper_node.store.members cimport MemberMap, PackLimit, Spot, member_in
from slotkeeper_node.store.memory cimport block_size, charge, keep_in_slabs
from slotkeeper_node.store.pack cimport Pack, Span, empty, equal, next_item, skip, span_of, splice, to_bytes
from slotkeeper_node.store.stamps cimport deadline_in, stamped, unstamped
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
        return "hashtable" if self.large != NULL else "listpackex" if self.pack.stamped else "listpack"

    cpdef get(self, bytes field):
        cdef Spot spot = self.locate(span_of(field))
        return to_bytes(self.value_at(spot)) if spot.found else None

    def value_length(self, bytes field):
        cdef Spot spot = self.locate(span_of(field))
        return self.value_at(spot).length if spot.found else 0

    def flat(self):
        cdef list words = self.listing(True)
        for index in range(1, len(words) if self.pack.stamped else 0, 2):
            words[index] = to_bytes(unstamped(span_of(words[index])))
        return words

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
            self.pack_value(spot, field, value, self.deadline_at(spot) if keep_deadline else NO_DEADLINE)
        elif spot.found:
            if spot.entry.timer and not keep_deadline:
                self.cancel_timer(spot.entry)
            self.overwrite(spot.entry, value)
        else:
            self.add_entry(field, spot.hash, value)
        return not spot.found

    cdef inline Span value_at(self, Spot spot) noexcept:
        return unstamped(spot.value) if self.pack.stamped else spot.value

    cdef int pack_value(self, Spot spot, Span field, Span value, int64_t deadline) except -1:
        cdef bytes item
        if self.pack.stamped:
            item = stamped(value, deadline)
            value = span_of(item)
        if spot.found:
            return splice(&self.pack, skip(&self.pack, spot.offset, 1), 1, &value, 1)
        return self.pack_in(self.pack.size, field, value)

    cdef int unpack(self) except -1:
        cdef list words = self.listing(True) if self.pack.stamped else []
        cdef Span field, item
        MemberMap.unpack(self)
        for index in range(0, len(words), 2):
            field, item = span_of(words[index]), span_of(words[index + 1])
            self.overwrite(self.locate(field).entry, unstamped(item))
            if deadline_in(item) != NO_DEADLINE:
                self.schedule(self.locate(field).entry, deadline_in(item))
        return 0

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
        cdef int64_t deadline = self.soonest_deadline()
        return None if deadline == NO_DEADLINE else deadline

    cpdef deadline(self, bytes field):
        if not (self.pack.stamped or self.has_timers()):
            return None
        cdef int64_t deadline = self.deadline_at(self.locate(span_of(field)))
        return None if deadline == NO_DEADLINE else deadline

    cpdef bint set_deadline(self, bytes field, deadline) except -1:
        cdef Spot spot = self.locate(span_of(field))
        cdef int64_t wanted = NO_DEADLINE if deadline is None else min(max(<int64_t>deadline, 1), latest)
        if not spot.found or wanted == NO_DEADLINE == self.deadline_at(spot):
            return False
        if self.pack.stamped:
            self.pack_value(spot, span_of(field), unstamped(spot.value), wanted)
        elif self.large == NULL:
            self.stamp_all()
            return self.set_deadline(field, deadline)
        elif wanted == NO_DEADLINE:
            self.cancel_timer(spot.entry)
        else:
            self.schedule(spot.entry, wanted)
        return True

    def expired(self, int64_t now, Py_ssize_t limit):
        cdef list fields = []
        cdef uint32_t offset = 0
        cdef Span field
        while self.pack.stamped and offset < self.pack.size and len(fields) < limit:
            field = next_item(&self.pack, &offset)
            if 0 <= deadline_in(next_item(&self.pack, &offset)) < now:
                fields.append(to_bytes(field))
        self.visit_expired(1, now, fields, limit)
        return fields

    def count_expired(self, int64_t now):
        return len(self.expired(now, self.size())) if self.large == NULL else self.visit_expired(1, now, None, 0)

    def copy(self):
        cdef Hash twin = MemberMap.copy(self)
        cdef Timer timer
        twin.pack.stamped = self.pack.stamped
        for index in range(1, self.timer_count() + 1):
            timer = self.timers()[index]
            twin.schedule(twin.locate(member_in(timer.entry)).entry, timer.deadline)
        return twin

    def memory_usage(self):
        size = MemberMap.memory_usage(self)
        if self.has_timers():
            size += heap_size + block_size((<Deadlines>self.large.deadlines).capacity * sizeof(Timer))
        return size

    cdef int64_t soonest_deadline(self) noexcept:
        cdef int64_t deadline, soonest = self.timers()[1].deadline if self.has_timers() else NO_DEADLINE
        cdef uint32_t offset = 0
        while self.pack.stamped and offset < self.pack.size:
            next_item(&self.pack, &offset)
            deadline = deadline_in(next_item(&self.pack, &offset))
            if soonest == NO_DEADLINE or 0 <= deadline < soonest:
                soonest = deadline
        return soonest

    cdef int64_t deadline_at(self, Spot spot) noexcept:
        if spot.entry != NULL and spot.entry.timer:
            return self.timers()[spot.entry.timer].deadline
        return deadline_in(spot.value) if spot.found and self.pack.stamped else NO_DEADLINE

    cdef int stamp_all(self) except -1:
        cdef Pack successor = Pack(NULL, 0, 0, True)
        cdef Span[2] pair
        cdef uint32_t offset = 0
        try:
            while offset < self.pack.size:
                pair[0] = next_item(&self.pack, &offset)
                item = stamped(next_item(&self.pack, &offset), NO_DEADLINE)
                pair[1] = span_of(item)
                splice(&successor, successor.size, 0, pair, 2)
            self.pack, successor = successor, self.pack
        finally:
            empty(&successor)
        return 0

    cdef int schedule(self, Entry* entry, int64_t deadline) except -1:
        cdef Deadlines heap = <Deadlines>self.large.deadlines if self.has_timers() else Deadlines()
        heap.schedule(entry, deadline)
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
    cdef Pack pack = Pack(NULL, 0, 0, False)
    cdef int index, earlier
    for index in range(0, count, 2):
        if not limit.allows(&pack, count // 2, max(items[index].length, items[index + 1].length)):
            return False
        pack.size += items[index].length + items[index + 1].length
        for earlier in range(0, index, 2):
            if equal(items[earlier], items[index]):
                return False
    return True
