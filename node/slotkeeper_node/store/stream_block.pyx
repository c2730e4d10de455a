"""A run of stream entries in one allocation.

An entry is a flags byte, three varints (milliseconds since the block's first ID, sequence number, size of
the words) and its words, each after its length. Field names that equal those of the block's first entry
are left out. A deleted entry keeps its place until the whole block goes.

A block also counts the bytes that Redis's listpack of the same entries would have. It is full when that would be,
so an approximate trim keeps what Redis keeps.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy

from slotkeeper_node.protocol.numbers cimport read_integer
from slotkeeper_node.store.memory cimport charge, release, resize

cdef enum:
    LONGEST_HEADER = 31
    OBJECT_SIZE = 112
    NAME_OVERHEAD = 64
    # A listpack's header and end, and the master entry's two counts and terminator.
    EMPTY_LISTPACK = 13


cdef inline size_t varint_size(uint64_t number) noexcept:
    cdef size_t size = 1
    while number >= 0x80:
        number >>= 7
        size += 1
    return size


cdef inline unsigned char* write_varint(unsigned char* at, uint64_t number) noexcept:
    while number >= 0x80:
        at[0] = (number & 0x7F) | 0x80
        number >>= 7
        at += 1
    at[0] = number
    return at + 1


cdef inline unsigned char* read_varint(unsigned char* at, uint64_t* number) noexcept:
    cdef int shift = 0
    number[0] = 0
    while True:
        number[0] |= <uint64_t>(at[0] & 0x7F) << shift
        if at[0] < 0x80:
            return at + 1
        shift += 7
        at += 1


cdef inline size_t listpack_number_size(int64_t number) noexcept:
    if 0 <= number < 128:
        return 2
    cdef uint64_t magnitude = ~number if number < 0 else number
    if magnitude >> 31:
        return 10
    return 3 + (magnitude >> 12 != 0) + (magnitude >> 15 != 0) + (magnitude >> 23 != 0)


cdef inline size_t listpack_word_size(object word) noexcept:
    cdef int64_t number
    cdef size_t size = PyBytes_GET_SIZE(word)
    if read_integer(PyBytes_AS_STRING(word), size, &number):
        return listpack_number_size(number)
    size += 1 if size < 64 else 2 if size < 4096 else 5
    return size + varint_size(size)


@cython.final
@cython.no_gc
cdef class Block:
    def __dealloc__(self):
        release(self.data, self.capacity)
        charge(-<Py_ssize_t>self.overhead)

    cdef int start(self, Id first, tuple fields, Block previous) except -1:
        self.first = first
        self.overhead = OBJECT_SIZE
        if previous is not None and previous.has_names_of(fields):
            self.names = previous.names
        else:
            self.names = fields[::2]
            self.overhead += sum([len(name) + NAME_OVERHEAD for name in self.names])
        charge(self.overhead)
        self.listpack_size = EMPTY_LISTPACK + listpack_number_size(len(self.names))
        for name in self.names:
            self.listpack_size += listpack_word_size(name)
        # A stream that filled one block is likely to fill the next.
        return 0 if previous is None else self.fit(min(previous.size + LONGEST_HEADER, 4096))

    cdef bint has_names_of(self, tuple fields) noexcept:
        cdef Py_ssize_t index, size
        if len(fields) != 2 * len(self.names):
            return False
        for index in range(len(self.names)):
            mine, theirs = self.names[index], fields[2 * index]
            size = PyBytes_GET_SIZE(mine)
            if size != PyBytes_GET_SIZE(theirs) or memcmp(PyBytes_AS_STRING(mine), PyBytes_AS_STRING(theirs), size):
                return False
        return True

    cdef int append(self, Id id, tuple fields) except -1:
        cdef bint same_names = self.has_names_of(fields)
        cdef Py_ssize_t index
        cdef size_t size, words_size = 0
        for index in range(len(fields)):
            if index & 1 or not same_names:
                size = PyBytes_GET_SIZE(fields[index])
                words_size += varint_size(size) + size
        size = self.size + LONGEST_HEADER + words_size
        if size > self.capacity:
            self.fit(size + self.size // 4)

        cdef unsigned char* at = self.data + self.size
        at[0] = SAME_NAMES if same_names else 0
        at = write_varint(write_varint(write_varint(at + 1, id.ms - self.first.ms), id.seq), words_size)
        for index in range(len(fields)):
            if index & 1 or not same_names:
                size = PyBytes_GET_SIZE(fields[index])
                at = write_varint(at, size)
                memcpy(at, PyBytes_AS_STRING(fields[index]), size)
                at += size
                self.listpack_size += listpack_word_size(fields[index])
        self.count_listpack_frame(id, len(fields) // 2, same_names)
        self.size = at - self.data
        self.last = id
        self.live += 1
        self.written += 1
        return 0

    cdef void count_listpack_frame(self, Id id, Py_ssize_t pairs, bint same_names) noexcept:
        """What stands around an entry's words there: its flags, ID and counts."""
        self.listpack_size += (
            listpack_number_size(SAME_NAMES)
            + listpack_number_size(<int64_t>(id.ms - self.first.ms))
            + listpack_number_size(<int64_t>(id.seq - self.first.seq))
            + (0 if same_names else listpack_number_size(pairs))
            + listpack_number_size(pairs + 3 if same_names else 2 * pairs + 4)
            + listpack_number_size(self.written + 1)
            - listpack_number_size(self.written)
        )

    cdef int fit(self, size_t capacity) except -1:
        self.data = <unsigned char*>resize(self.data, self.capacity, capacity)
        self.capacity = capacity
        return 0

    cdef bint advance(self, Entry* entry) noexcept:
        """Moves to the next live entry, or to the first if `entry.end` is NULL. False at the end."""
        cdef uint64_t words_size
        if entry.end == NULL:
            entry.end = self.data
        while entry.end < self.data + self.size:
            entry.flags = entry.end
            entry.words = read_varint(read_varint(entry.flags + 1, &entry.id.ms), &entry.id.seq)
            entry.words = read_varint(entry.words, &words_size)
            entry.id.ms += self.first.ms
            entry.end = entry.words + words_size
            if not entry.flags[0] & DELETED:
                return True
        return False

    cdef void remove(self, Entry* entry) noexcept:
        entry.flags[0] |= DELETED
        self.live -= 1

    cdef list fields_of(self, Entry* entry):
        cdef list fields = []
        cdef unsigned char* at = entry.words
        cdef uint64_t size
        while at < entry.end:
            if entry.flags[0] & SAME_NAMES:
                fields.append(self.names[len(fields) // 2])
            at = read_varint(at, &size)
            fields.append(at[:size])
            at += size
        return fields

    cdef Block copy(self):
        cdef Block twin = Block.__new__(Block)
        twin.fit(self.size)
        memcpy(twin.data, self.data, self.size)
        twin.size, twin.live, twin.written, twin.names = self.size, self.live, self.written, self.names
        twin.first, twin.last, twin.overhead = self.first, self.last, self.overhead
        twin.listpack_size = self.listpack_size
        charge(twin.overhead)
        return twin
