"""The primitives of RDB, written to a stream."""

from libc.stdint cimport INT32_MAX, INT32_MIN, UINT32_MAX
from libc.string cimport memcpy

cimport cython

from slotkeeper_node.persistence.crc64 cimport extend_crc
from slotkeeper_node.persistence.lzf cimport compress_into
from slotkeeper_node.protocol.numbers cimport read_integer

cdef enum:
    PIECE_SIZE = 60 * 1024
    LONGEST_INTEGER = 11  # characters of a 32-bit number
    LONGEST_UNCOMPRESSED = 20
    LEAST_SAVING = 4


@cython.final
cdef class Writer:
    def __init__(self, sink, bint compress=True, pause=None):
        self.out = Buffer.__new__(Buffer)
        self.scratch = Buffer.__new__(Buffer)
        self.sink = sink
        self.pause = pause
        self.compress = compress

    cdef int put(self, const char* data, size_t length) except -1:
        cdef size_t room = PIECE_SIZE - self.out.length
        while length > room:
            self.out.append(data, room)
            self.flush()
            data, length, room = data + room, length - room, PIECE_SIZE
        return self.out.append(data, length)

    cdef int flush(self) except -1:
        self.crc = extend_crc(self.crc, <uint8_t*>self.out.data, self.out.length)
        self.sink(self.out.take())
        if self.pause is not None:
            self.pause()
        return 0

    def finish(self, bint checksum=True):
        self.integer(extend_crc(self.crc, <uint8_t*>self.out.data, self.out.length) if checksum else 0, 8)
        self.sink(self.out.take())

    def raw(self, bytes data not None):
        self.put(data, len(data))

    cpdef int byte(self, uint8_t byte) except -1:
        return self.put(<char*>&byte, 1)

    cpdef int integer(self, int64_t number, int size) except -1:
        cdef char digits[8]
        cdef int index
        for index in range(8):
            digits[index] = <char>(number >> (8 * index))
        return self.put(digits, min(size, 8))

    cdef int binary_float(self, double number) except -1:
        cdef int64_t bits
        memcpy(&bits, &number, 8)
        return self.integer(bits, 8)

    cpdef int length(self, uint64_t length) except -1:
        if length < 0x40:
            return self.byte(length)
        if length < 0x4000:
            self.byte(0x40 | length >> 8)
            return self.byte(<uint8_t>length)
        cdef int size = 4 if length <= UINT32_MAX else 8
        cdef int index
        self.byte(0x80 if size == 4 else 0x81)
        for index in reversed(range(size)):
            self.byte(<uint8_t>(length >> (8 * index)))
        return 0

    cpdef int string(self, bytes text) except -1:
        return self.put_string(text, len(text))

    def strings(self, texts):
        for text in texts:
            self.string(text)

    def scored_strings(self, items):
        for text, score in items:
            self.string(text)
            self.binary_float(score)

    cdef int put_string(self, const char* data, size_t length) except -1:
        cdef int64_t number
        cdef int width
        if length <= LONGEST_INTEGER and read_integer(data, length, &number) and INT32_MIN <= number <= INT32_MAX:
            width = 0 if -0x80 <= number < 0x80 else 1 if -0x8000 <= number < 0x8000 else 2
            self.byte(0xC0 | width)
            return self.integer(number, 1 << width)
        if self.compress and length > LONGEST_UNCOMPRESSED and self.put_compressed(data, length):
            return 0
        self.length(length)
        return self.put(data, length)

    cdef bint put_compressed(self, const char* data, size_t length) except -1:
        if <size_t>self.scratch.capacity < length:
            self.scratch.grow(length)
        cdef size_t size = compress_into(<uint8_t*>data, length, <uint8_t*>self.scratch.data, length - LEAST_SAVING)
        if size:
            self.byte(0xC3)
            self.length(size)
            self.length(length)
            self.put(self.scratch.data, size)
        return size != 0
