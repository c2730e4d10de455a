"""The primitives of RDB, read from a stream. Memory is only ever taken for bytes that have arrived."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from libc.stdint cimport UINT32_MAX
from libc.string cimport memcpy

cimport cython

from slotkeeper_node.persistence.crc64 cimport extend_crc
from slotkeeper_node.persistence.lzf cimport decompress
from slotkeeper_node.protocol.numbers cimport format_integer
from slotkeeper_node.store.pack cimport span_of

from slotkeeper_node.persistence.errors import PayloadError, RdbError

cdef enum:
    WORK_BETWEEN_PAUSES = 64 * 1024
    WORK_PER_STRING = 128
    VERSION_SIZE = 2
    CHECKSUM_SIZE = 8
    CHECKSUM_STEP = 1 << 20


@cython.final
cdef class Reader:
    def __init__(self, bytes data not None=b"", source=None, pause=None):
        self.chunk = data
        self.source = source
        self.pause = pause

    @property
    def offset(self):
        return self.chunk_offset + self.position

    @property
    def checksum(self):
        return extend_crc(self.crc_before_chunk, self.chunk, self.position)

    cdef int refill(self) except -1:
        cdef bytes chunk = b"" if self.source is None else self.source()
        if not chunk:
            raise RdbError("the data ends too early")
        self.crc_before_chunk = extend_crc(self.crc_before_chunk, self.chunk, self.position)
        self.chunk_offset += self.position
        self.chunk, self.position = chunk, 0
        return self.spend(len(chunk))

    cpdef int spend(self, Py_ssize_t work) except -1:
        self.work += work
        if self.work >= WORK_BETWEEN_PAUSES:
            self.work = 0
            if self.pause is not None:
                self.pause()
        return 0

    cpdef int byte(self) except -1:
        if self.position == PyBytes_GET_SIZE(self.chunk):
            self.refill()
        self.position += 1
        return <uint8_t>PyBytes_AS_STRING(self.chunk)[self.position - 1]

    cpdef int64_t integer(self, int size) except? -1:
        cdef uint64_t bits = 0
        cdef int index
        for index in range(size):
            bits = bits >> 8 | <uint64_t>self.byte() << 56
        return <int64_t>bits >> (64 - 8 * size)

    cdef double binary_float(self) except? -1:
        cdef int64_t bits = self.integer(8)
        cdef double number
        memcpy(&number, &bits, 8)
        return number

    cpdef uint64_t length(self) except? 0:
        return self.length_after(self.byte())

    cdef uint64_t length_after(self, int first) except? 0:
        if first < 0x40:
            return first
        if first < 0x80:
            return (first & 0x3F) << 8 | self.byte()
        if first > 0x81:
            raise RdbError(f"{first:#x} does not begin a length")
        cdef uint64_t length = 0
        for _ in range(4 if first == 0x80 else 8):
            length = length << 8 | self.byte()
        return length

    cpdef bytes raw(self, uint64_t count):
        cdef uint64_t available = PyBytes_GET_SIZE(self.chunk) - self.position
        if count <= available:
            self.position += count
            return PyBytes_FromStringAndSize(PyBytes_AS_STRING(self.chunk) + self.position - count, count)
        if count > UINT32_MAX:
            raise RdbError(f"a string of {count} bytes is too long")
        cdef list pieces = []
        while count > available:
            pieces.append(self.raw(available))
            count -= available
            self.refill()
            available = PyBytes_GET_SIZE(self.chunk)
        pieces.append(self.raw(count))
        return b"".join(pieces)

    cpdef bytes string(self):
        cdef int first = self.byte()
        cdef uint64_t packed_length, length
        cdef bytes text
        if first < 0xC0:
            text = self.raw(self.length_after(first))
        elif first < 0xC3:
            text = format_integer(self.integer(1 << (first & 3)))
        elif first == 0xC3:
            packed_length = self.length()
            length = self.length()
            if length > UINT32_MAX:
                raise RdbError(f"a string of {length} bytes is too long")
            text = decompress(self.raw(packed_length), length)
        else:
            raise RdbError(f"{first:#x} does not begin a string")
        self.spend(WORK_PER_STRING + PyBytes_GET_SIZE(text))
        return text

    def strings(self, Py_ssize_t count):
        return [self.string() for _ in range(count)]

    cdef Span lend_string(self, list owners) except *:
        """A short string is left where it is. The span is good for as long as `owners` lives."""
        cdef const char* start = PyBytes_AS_STRING(self.chunk) + self.position
        cdef Py_ssize_t available = PyBytes_GET_SIZE(self.chunk) - self.position
        cdef uint8_t length = start[0] if available else 0
        if length >= min(0x40, available):
            owners.append(self.string())
            return span_of(owners[-1])
        if not owners or owners[-1] is not self.chunk:
            owners.append(self.chunk)
        self.position += 1 + length
        self.spend(WORK_PER_STRING + length)
        return Span(start + 1, length)


def unsealed(bytes payload not None, int newest_version, pause):
    cdef const uint8_t* data = payload
    cdef Py_ssize_t start, at, end = len(payload) - CHECKSUM_SIZE
    cdef uint64_t crc = 0, stated = 0
    if end < VERSION_SIZE or data[end - 2] | data[end - 1] << 8 > newest_version:
        raise PayloadError("the payload's version is wrong")
    for start in range(0, end, CHECKSUM_STEP):
        crc = extend_crc(crc, data + start, min(end - start, CHECKSUM_STEP))
        if pause is not None:
            pause()
    for at in range(CHECKSUM_SIZE):
        stated |= <uint64_t>data[end + at] << 8 * at
    if crc != stated:
        raise PayloadError("the payload's checksum is wrong")
    cdef Reader reader = Reader.__new__(Reader)
    reader.chunk, reader.pause = payload, pause
    return reader
