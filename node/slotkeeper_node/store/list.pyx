"""A list is a ring of short packs, so both ends are O(1) and an index is found a chunk at a time."""

cimport cython
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.stdint cimport uint32_t

from slotkeeper_node.store.memory cimport allocate, block_size, keep_in_slabs, moved, release
from slotkeeper_node.store.pack cimport (
    Pack, Span, empty, equal, extend, move_pack, next_item, skip, span_of, splice, to_bytes
)
from slotkeeper_node.store.value cimport Value

cdef enum:
    CHUNK_ITEMS = 128
    CHUNK_BYTES = 8192  # a longer item has a chunk to itself
    CHUNKS_PER_MOVE = 16


cdef struct Place:
    uint32_t chunk
    uint32_t item


@cython.final
cdef class List(Value):
    cdef Pack* ring
    cdef Py_ssize_t length
    cdef uint32_t capacity  # a power of two
    cdef uint32_t first
    cdef uint32_t chunk_count

    type_name = "list"

    def __init__(self, items=()):
        for item in items:
            self.push(span_of(item), False)

    def __dealloc__(self):
        for index in range(self.chunk_count):
            empty(self.chunk(index))
        release(self.ring, self.capacity * sizeof(Pack))

    def __len__(self):
        return self.length

    @property
    def encoding(self):
        return "listpack" if self.chunk_count <= 1 else "quicklist"

    def copy(self):
        cdef List twin = List()
        for index in range(self.chunk_count):
            extend(twin.open_chunk(index), self.chunk(index), 0)
        twin.length = self.length
        return twin

    def memory_usage(self):
        cdef size_t size = block_size(self.capacity * sizeof(Pack))
        for index in range(self.chunk_count):
            size += block_size(self.chunk(index).size)
        return size

    cpdef bint dismantle(self, Py_ssize_t budget) except -1:
        self.delete(0, budget)
        return self.length == 0

    cdef uint32_t move_blocks(self, uint32_t cursor) noexcept:
        cdef uint32_t stop = min(<size_t>cursor + CHUNKS_PER_MOVE, self.chunk_count), index
        cdef Pack* ring = <Pack*>moved(self.ring, self.capacity * sizeof(Pack))
        if ring != self.ring:
            self.ring = ring
        for index in range(cursor, stop):
            move_pack(self.chunk(index))
        return stop if stop < self.chunk_count else 0

    # ---- The ends

    def push_left(self, items):
        for item in items:
            self.push(span_of(item), True)
        return self.length

    def push_right(self, items):
        for item in items:
            self.push(span_of(item), False)
        return self.length

    def pop_left(self):
        return self.pop(self.locate(0))

    def pop_right(self):
        return self.pop(self.locate(self.length - 1))

    cdef int load(self, Span* items, int count) except -1:
        for index in range(count):
            self.push(items[index], False)
        return 0

    cdef int push(self, Span item, bint left) except -1:
        cdef Pack* chunk = NULL
        if self.chunk_count:
            chunk = self.chunk(0 if left else self.chunk_count - 1)
        if chunk == NULL or not fits(chunk.count + 1, chunk.size + item.length):
            chunk = self.open_chunk(0 if left else self.chunk_count)
        splice(chunk, 0 if left else chunk.size, 0, &item, 1)
        self.length += 1
        return 0

    cdef bytes pop(self, Place place):
        cdef Pack* chunk = self.chunk(place.chunk)
        cdef uint32_t start = skip(chunk, 0, place.item), offset = start
        cdef bytes item = to_bytes(next_item(chunk, &offset))
        splice(chunk, start, 1, NULL, 0)
        self.length -= 1
        if chunk.count == 0:
            self.close_chunks(place.chunk, place.chunk + 1)
        return item

    # ---- By index

    def __getitem__(self, Py_ssize_t index):
        cdef Place place = self.locate(index)
        cdef uint32_t offset = skip(self.chunk(place.chunk), 0, place.item)
        return to_bytes(next_item(self.chunk(place.chunk), &offset))

    def __setitem__(self, Py_ssize_t index, bytes item):
        self.write(self.locate(index), 1, span_of(item))

    def insert(self, Py_ssize_t index, bytes item):
        if index == self.length:
            self.push(span_of(item), False)
        else:
            self.write(self.locate(index), 0, span_of(item))

    def items(self, Py_ssize_t start=0, Py_ssize_t stop=PY_SSIZE_T_MAX):
        cdef list items = []
        start, stop = max(start, 0), min(stop, self.length)
        if start >= stop:
            return items
        cdef Place place = self.locate(start)
        cdef Pack* chunk = self.chunk(place.chunk)
        cdef uint32_t offset = skip(chunk, 0, place.item)
        for _ in range(stop - start):
            while offset == chunk.size:
                place.chunk += 1
                chunk, offset = self.chunk(place.chunk), 0
            items.append(to_bytes(next_item(chunk, &offset)))
        return items

    cpdef delete(self, Py_ssize_t start, Py_ssize_t stop):
        start, stop = max(start, 0), min(stop, self.length)
        if start >= stop:
            return
        cdef Place place = self.locate(start)
        cdef uint32_t first = place.chunk, count
        cdef Pack* chunk
        while start < stop:
            chunk = self.chunk(place.chunk)
            count = min(<Py_ssize_t>(chunk.count - place.item), stop - start)
            if count == chunk.count:
                empty(chunk)
            else:
                splice(chunk, skip(chunk, 0, place.item), count, NULL, 0)
            self.length -= count
            start += count
            place = Place(place.chunk + 1, 0)
        self.merge_chunks(first, place.chunk)

    cdef Place locate(self, Py_ssize_t index) except *:
        cdef uint32_t chunk = 0
        if not 0 <= index < self.length:
            raise IndexError("list index out of range")
        if index <= self.length // 2:
            while index >= self.chunk(chunk).count:
                index -= self.chunk(chunk).count
                chunk += 1
        else:
            chunk, index = self.chunk_count, index - self.length
            while index < 0:
                chunk -= 1
                index += self.chunk(chunk).count
        return Place(chunk, index)

    cdef int write(self, Place place, uint32_t replaced, Span item) except -1:
        cdef Pack* chunk = self.chunk(place.chunk)
        splice(chunk, skip(chunk, 0, place.item), replaced, &item, 1)
        self.length += 1 - replaced
        return self.split_chunk(place.chunk)

    # ---- By content

    def find(self, bytes item, Py_ssize_t most, Py_ssize_t within=PY_SSIZE_T_MAX, bint from_right=False):
        cdef list found = []
        cdef Py_ssize_t passed = 0, distance
        cdef Pack* chunk
        for step in range(self.chunk_count):
            if passed >= within or len(found) >= most:
                break
            chunk = self.chunk(self.chunk_count - 1 - step if from_right else step)
            for index in matches(chunk, span_of(item), most - len(found), from_right):
                distance = passed + (chunk.count - 1 - index if from_right else index)
                if distance < within:
                    found.append(self.length - 1 - distance if from_right else distance)
            passed += chunk.count
        return found

    def remove(self, bytes item, Py_ssize_t most, bint from_right=False):
        cdef Py_ssize_t removed = 0
        cdef uint32_t visited = 0
        cdef Pack* chunk
        while visited < self.chunk_count and removed < most:
            chunk = self.chunk(self.chunk_count - 1 - visited if from_right else visited)
            for index in sorted(matches(chunk, span_of(item), most - removed, from_right), reverse=True):
                splice(chunk, skip(chunk, 0, index), 1, NULL, 0)
                self.length -= 1
                removed += 1
            visited += 1
        cdef uint32_t start = self.chunk_count - visited if from_right else 0
        if removed:
            self.merge_chunks(start, start + visited)
        return removed

    # ---- The ring of chunks. A change to it moves them, so pointers must be fetched again.

    cdef inline Pack* chunk(self, uint32_t index) noexcept:
        return self.ring + ((self.first + index) & (self.capacity - 1))

    cdef Pack* open_chunk(self, uint32_t index) except NULL:
        cdef uint32_t later
        if self.chunk_count == self.capacity:
            self.resize_ring(max(2 * self.capacity, 1))
        if index == 0:
            self.first -= 1
        else:
            for later in range(self.chunk_count, index, -1):
                self.chunk(later)[0] = self.chunk(later - 1)[0]
        self.chunk_count += 1
        self.chunk(index)[0] = Pack(NULL, 0, 0, False)
        return self.chunk(index)

    cdef int close_chunks(self, uint32_t start, uint32_t stop) except -1:
        """Drops chunks that own nothing any more, moving whichever side is shorter."""
        cdef uint32_t gap = stop - start, index, capacity = self.capacity
        if start < self.chunk_count - stop:
            for index in range(start, 0, -1):
                self.chunk(index - 1 + gap)[0] = self.chunk(index - 1)[0]
            self.first += gap
        else:
            for index in range(stop, self.chunk_count):
                self.chunk(index - gap)[0] = self.chunk(index)[0]
        self.chunk_count -= gap
        while self.chunk_count < capacity // 4:
            capacity //= 2
        return self.resize_ring(capacity) if capacity < self.capacity else 0

    cdef int resize_ring(self, uint32_t capacity) except -1:
        cdef Pack* ring = <Pack*>allocate(capacity * sizeof(Pack))
        for index in range(self.chunk_count):
            ring[index] = self.chunk(index)[0]
        release(self.ring, self.capacity * sizeof(Pack))
        self.ring, self.capacity, self.first = ring, capacity, 0
        return 0

    cdef int split_chunk(self, uint32_t index) except -1:
        cdef Pack* chunk = self.chunk(index)
        if chunk.count == 1 or fits(chunk.count, chunk.size):
            return 0
        cdef uint32_t kept = chunk.count // 2
        cdef Pack* second = self.open_chunk(index + 1)
        chunk = self.chunk(index)
        extend(second, chunk, kept)
        splice(chunk, skip(chunk, 0, kept), chunk.count - kept, NULL, 0)
        self.split_chunk(index + 1)
        return self.split_chunk(index)

    cdef int merge_chunks(self, uint32_t start, uint32_t stop) except -1:
        """Joins neighbours that fit in one chunk and drops empty ones."""
        cdef uint32_t kept = start, index
        cdef Pack* chunk
        cdef Pack* last = NULL
        for index in range(start, stop):
            chunk = self.chunk(index)
            if last != NULL and fits(last.count + chunk.count, <size_t>last.size + chunk.size):
                extend(last, chunk, 0)
                empty(chunk)
            elif chunk.count:
                last = self.chunk(kept)
                last[0], chunk[0] = chunk[0], last[0]
                kept += 1
        return self.close_chunks(kept, stop) if kept < stop else 0


keep_in_slabs(List)


cdef inline bint fits(size_t count, size_t size) noexcept:
    return count <= CHUNK_ITEMS and size <= CHUNK_BYTES


cdef list matches(Pack* chunk, Span item, Py_ssize_t most, bint from_right):
    cdef list indexes = []
    cdef uint32_t offset = 0, index
    for index in range(chunk.count):
        if equal(next_item(chunk, &offset), item):
            indexes.append(index)
    if from_right:
        indexes.reverse()
    return indexes[:most] if len(indexes) > most else indexes
