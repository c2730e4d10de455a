"""A stream: a sorted list of blocks of entries, and its consumer groups."""

cimport cython
from libc.stdint cimport UINT64_MAX, int64_t, uint32_t, uint64_t

from slotkeeper_node.store.memory cimport moved
from slotkeeper_node.store.stream_block cimport Block, Entry
from slotkeeper_node.store.stream_id cimport Id, is_before, join, split, text_of
from slotkeeper_node.store.value cimport Value

cdef enum:
    LARGEST_BLOCK = 1 << 30
    LONGEST_SPELLING = 127
    BLOCKS_PER_MOVE = 16

LAST_ID = 2**128 - 1

cdef Py_ssize_t block_entries = 100
cdef size_t block_size = 4096


def set_block_limits(entries, size):
    global block_entries, block_size
    block_entries = entries
    block_size = min(size or LARGEST_BLOCK, LARGEST_BLOCK)


def block_entry_limit():
    return block_entries


def format_id(entry_id):
    return text_of(split(entry_id))


def id_or_none(bytes text not None, uint64_t missing_sequence=0):
    cdef const char* at = text
    cdef const char* end = at + len(text)
    cdef Id id = Id(0, missing_sequence)
    at = read_number(at, &id.ms) if len(text) <= LONGEST_SPELLING else NULL
    if at != NULL and at[0] == b"-":
        at = read_number(at + 1, &id.seq)
    return join(id) if at == end else None


cdef const char* read_number(const char* at, uint64_t* number) noexcept:
    """Where the digits end, or NULL. Like strtoull(), it allows blanks and a plus sign before them."""
    while at[0] in b" \t\n\v\f\r":
        at += 1
    at += at[0] == b"+"
    if not b"0" <= at[0] <= b"9":
        return NULL
    number[0] = 0
    while b"0" <= at[0] <= b"9":
        if number[0] > (UINT64_MAX - <uint64_t>(at[0] - 48)) // 10:
            return NULL
        number[0] = number[0] * 10 + (at[0] - 48)
        at += 1
    return at


@cython.final
cdef class Stream(Value):
    type_name = "stream"

    # The blocks before `head` have been trimmed. They leave the list in batches, so trimming is O(1).
    cdef list blocks
    cdef Py_ssize_t head
    cdef Py_ssize_t length
    cdef Id last
    cdef public object max_deleted_id
    cdef public uint64_t entries_added
    cdef readonly dict groups

    def __cinit__(self):
        self.blocks, self.groups, self.max_deleted_id = [], {}, 0

    def __len__(self):
        return self.length

    cdef uint32_t move_blocks(self, uint32_t cursor) noexcept:
        cdef Py_ssize_t start = max(<Py_ssize_t>cursor, self.head), index
        cdef Py_ssize_t stop = min(start + BLOCKS_PER_MOVE, len(self.blocks))
        cdef Block block
        for index in range(start, stop):
            block = self.blocks[index]
            block.data = <unsigned char*>moved(block.data, block.capacity)
        return stop if stop < len(self.blocks) else 0

    @property
    def encoding(self):
        return "stream"

    @property
    def block_count(self):
        return len(self.blocks) - self.head

    @property
    def last_id(self):
        return join(self.last)

    @last_id.setter
    def last_id(self, entry_id):
        self.last = split(entry_id)

    @property
    def first_id(self):
        cdef Entry entry
        entry.end = NULL
        return join(entry.id) if self.length and (<Block>self.blocks[self.head]).advance(&entry) else 0

    @property
    def top_id(self):
        cdef Entry entry
        if not self.length:
            return 0
        cdef Block block = self.blocks[-1]
        cdef Id top = block.last
        entry.end = NULL
        while block.live < block.written and block.advance(&entry):
            top = entry.id
        return join(top)

    def copy(self):
        cdef Stream twin = Stream()
        twin.blocks = [(<Block>block).copy() for block in self.blocks[self.head:]]
        twin.groups = {name: group.copy() for name, group in self.groups.items()}
        twin.length, twin.last = self.length, self.last
        twin.max_deleted_id, twin.entries_added = self.max_deleted_id, self.entries_added
        return twin

    def memory_usage(self):
        blocks = sum([(<Block>block).capacity + (<Block>block).overhead for block in self.blocks[self.head:]])
        return blocks + sum([group.memory_usage for group in self.groups.values()])

    cpdef bint dismantle(self, Py_ssize_t budget) except -1:
        self.length = 0
        if self.groups:
            name = next(reversed(self.groups))
            if self.groups[name].dismantle(budget):
                del self.groups[name]
            return False
        del self.blocks[-max(budget, 1):]
        self.head = min(self.head, len(self.blocks))
        return not self.blocks

    # ---- Adding

    def append(self, entry_id, fields):
        if not self.last_id < entry_id <= LAST_ID:
            raise ValueError("stream IDs must rise")
        self.add(split(entry_id), tuple(fields))

    def append_at(self, uint64_t now, fields):
        cdef Id id = Id(now, 0)
        if now <= self.last.ms:
            id = Id(self.last.ms + (self.last.seq == UINT64_MAX), self.last.seq + 1)
        if not is_before(self.last, id):
            return None
        self.add(id, tuple(fields))
        return text_of(id)

    cdef int add(self, Id id, tuple fields) except -1:
        cdef size_t size = 0
        cdef Block block, tail = self.blocks[-1] if self.length else None
        if not fields or len(fields) & 1:
            raise ValueError("an entry needs fields, each with a value")
        for word in fields:
            size += len(<bytes?>word)
        if tail is not None and has_room(tail, id, size):
            tail.append(id, fields)
        else:
            block = Block.__new__(Block)
            block.start(id, fields, tail)
            block.append(id, fields)
            self.blocks.append(block)
            if tail is not None:
                tail.fit(tail.size)
        self.last = id
        self.length += 1
        self.entries_added += 1
        return 0

    # ---- Reading

    cdef Py_ssize_t block_index(self, Id id) except -1:
        """The last block that starts at or before `id`, or else the first."""
        cdef Py_ssize_t middle, low = self.head, high = len(self.blocks)
        while high - low > 1:
            middle = (low + high) // 2
            if is_before(id, (<Block>self.blocks[middle]).first):
                high = middle
            else:
                low = middle
        return low

    def block(self, Py_ssize_t index):
        cdef Block block = self.blocks[self.head + index]
        cdef Entry entry
        cdef list entries = []
        entry.end = NULL
        while block.advance(&entry):
            entries.append((join(entry.id), block.fields_of(&entry)))
        return entries

    def range(self, start, end, Py_ssize_t count=0, bint reverse=False):
        cdef list found = []
        if start > end or not self.length:
            return found
        cdef Id low = split(start), high = split(end)
        cdef Py_ssize_t first = self.block_index(low), last = self.block_index(high), step
        count = min(count or self.length, self.length)
        for step in range(last - first + 1):
            if reverse:
                found += newest_entries(self.blocks[last - step], low, high, count - len(found))
            else:
                found += entries_of(self.blocks[first + step], low, high, 0, count - len(found))
            if len(found) == count:
                break
        return found

    def get(self, entry_id):
        found = self.range(entry_id, entry_id, 1)
        return found[0] if found else None

    def has_gap_from(self, entry_id):
        deleted = self.max_deleted_id
        return self.length > 0 and deleted > 0 and entry_id <= deleted and self.first_id <= deleted

    def entries_up_to(self, entry_id):
        last_id, first_id = self.last_id, self.first_id
        if not self.entries_added or entry_id == last_id or (entry_id < last_id and not self.length):
            return self.entries_added
        if entry_id > last_id or entry_id > first_id or self.max_deleted_id >= first_id:
            return None
        return <object>self.entries_added - self.length + (entry_id == first_id)

    # ---- Removing

    def delete(self, entry_id):
        cdef Id id = split(entry_id)
        cdef Entry entry
        if not self.length:
            return False
        cdef Py_ssize_t index = self.block_index(id)
        cdef Block block = self.blocks[index]
        entry.end = NULL
        while block.advance(&entry) and not is_before(id, entry.id):
            if not is_before(entry.id, id):
                block.remove(&entry)
                self.length -= 1
                self.max_deleted_id = max(self.max_deleted_id, entry_id)
                if not block.live:
                    self.drop_block(index)
                return True
        return False

    def trim(self, int64_t length, min_id, bint whole_blocks, int64_t limit):
        cdef bint by_id = min_id >= 0
        cdef Id floor = split(min_id) if by_id else Id(0, 0)
        cdef Py_ssize_t before = self.length
        cdef Block block
        cdef Entry entry
        while self.length > length:
            block = self.blocks[self.head]
            if limit and before - self.length + block.live > limit:
                break
            if self.length - block.live >= length and (not by_id or is_before(block.last, floor)):
                self.length -= block.live
            elif whole_blocks:
                break
            else:
                entry.end = NULL
                while self.length > length and block.advance(&entry) and (not by_id or is_before(entry.id, floor)):
                    block.remove(&entry)
                    self.length -= 1
                if block.live:
                    break
            self.drop_block(self.head)
        return before - self.length

    cdef int drop_block(self, Py_ssize_t index) except -1:
        if index > self.head:
            del self.blocks[index]
            return 0
        self.blocks[index] = None
        self.head += 1
        if 2 * self.head >= len(self.blocks):
            del self.blocks[:self.head]
            self.head = 0
        return 0


cdef inline bint has_room(Block block, Id id, size_t size) noexcept:
    if 0 < block_entries <= block.written or block.listpack_size + size >= block_size:
        return False
    # XSETID can move the last ID back below a deleted entry, and IDs within a block must rise.
    return is_before(block.last, id)


cdef list entries_of(Block block, Id low, Id high, Py_ssize_t skip, Py_ssize_t count):
    cdef list found = []
    cdef Entry entry
    entry.end = NULL
    while len(found) < count and block.advance(&entry) and not is_before(high, entry.id):
        if not is_before(entry.id, low):
            skip -= 1
            if skip < 0:
                found.append((text_of(entry.id), block.fields_of(&entry)))
    return found


cdef list newest_entries(Block block, Id low, Id high, Py_ssize_t count):
    """Entries can only be walked forwards, so they are counted first."""
    cdef Py_ssize_t matching = 0
    cdef Entry entry
    entry.end = NULL
    while block.advance(&entry) and not is_before(high, entry.id):
        matching += not is_before(entry.id, low)
    return entries_of(block, low, high, matching - count, count)[::-1]
