"""Listpacks, in which Redis stores small collections and the entries of streams.

After the total size (4 bytes) and the count (2) come the elements, then 0xFF. An element is a header, any
text, and its own size again for reading backwards.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t, uint64_t

from slotkeeper_node.protocol.buffer cimport Buffer
from slotkeeper_node.protocol.numbers cimport format_integer, read_integer

from slotkeeper_node.persistence.errors import RdbError

cdef enum:
    HEADER_SIZE = 6
    UNKNOWN_COUNT = 0xFFFF
    END = 0xFF
    LONG_STRING = 0xF0
    FIRST_WIDE_INTEGER = 0xF1

cdef int[4] WIDE_INTEGER_SIZES = [2, 3, 4, 8]


def unpack_listpack(bytes blob not None):
    cdef const uint8_t* data = blob
    cdef size_t end = len(blob) - 1, position = HEADER_SIZE, header, length, size
    cdef list elements = []
    if len(blob) <= HEADER_SIZE or little_endian(data, 4) != end + 1 or data[end] != END:
        raise RdbError("a listpack has a wrong size")
    while position < end:
        header = header_size(data[position])
        if header == 0 or header > end - position:
            raise RdbError("a listpack has a corrupt element")
        length = text_length(data + position)
        size = header + length + trailer_size(header + length)
        if size > end - position:
            raise RdbError("a listpack's element is longer than the listpack")
        if is_text(data[position]):
            elements.append(PyBytes_FromStringAndSize(<const char*>data + position + header, length))
        else:
            elements.append(format_integer(number_at(data + position, header)))
        position += size
    if little_endian(data + 4, 2) not in (UNKNOWN_COUNT, <uint64_t>len(elements)):
        raise RdbError("a listpack has a wrong count")
    return elements


cdef inline uint64_t little_endian(const uint8_t* data, int size) noexcept:
    cdef uint64_t number = 0
    cdef int index
    for index in reversed(range(size)):
        number = number << 8 | data[index]
    return number


cdef inline bint is_text(uint8_t first) noexcept:
    return 0x80 <= first < 0xC0 or 0xE0 <= first <= LONG_STRING


cdef inline size_t header_size(uint8_t first) noexcept:
    """0 if no element begins like this."""
    if first < LONG_STRING:
        return 1 if first < 0xC0 else 2
    if first == LONG_STRING:
        return 5
    return 1 + WIDE_INTEGER_SIZES[first - FIRST_WIDE_INTEGER] if first < FIRST_WIDE_INTEGER + 4 else 0


cdef inline size_t text_length(const uint8_t* element) noexcept:
    if not is_text(element[0]):
        return 0
    if element[0] == LONG_STRING:
        return little_endian(element + 1, 4)
    return element[0] & 0x3F if element[0] < 0xC0 else (element[0] & 0x0F) << 8 | element[1]


cdef inline int64_t number_at(const uint8_t* element, size_t header) noexcept:
    if header == 1:
        return element[0]
    cdef int spare_bits = 64 - (13 if header == 2 else 8 * (header - 1))
    cdef uint64_t bits = element[0] << 8 | element[1] if header == 2 else little_endian(element + 1, header - 1)
    return <int64_t>(bits << spare_bits) >> spare_bits


cdef inline size_t trailer_size(size_t size) noexcept:
    """Seven bits a byte. Redis moves to the next width one early, from the second on."""
    return 1 + (size > 127) + (size >= 16383) + (size >= 2097151) + (size >= 268435455)


def pack_listpack(elements):
    cdef Buffer out = Buffer()
    cdef int64_t number
    cdef Py_ssize_t start, count = 0
    for element in elements:
        start = out.length
        if type(element) is not bytes:
            put_number(out, element)
        elif read_integer(<bytes>element, len(<bytes>element), &number):
            put_number(out, number)
        else:
            put_text(out, element)
        put_trailer(out, out.length - start)
        count += 1
    put(out, END, 1)
    cdef Buffer header = Buffer()
    put(header, HEADER_SIZE + out.length, 4)
    put(header, min(count, UNKNOWN_COUNT), 2)
    return header.take() + out.take()


cdef int put(Buffer out, uint64_t bits, int size) except -1:
    cdef char byte
    for _ in range(size):
        byte, bits = <char>bits, bits >> 8
        out.append(&byte, 1)
    return 0


cdef int put_number(Buffer out, int64_t number) except -1:
    if 0 <= number < 0x80:
        return put(out, number, 1)
    if -0x1000 <= number < 0x1000:
        put(out, 0xC0 | (number >> 8) & 0x1F, 1)
        return put(out, number, 1)
    cdef int width = 0
    while width < 3 and number >> (8 * WIDE_INTEGER_SIZES[width] - 1) not in (0, -1):
        width += 1
    put(out, FIRST_WIDE_INTEGER + width, 1)
    return put(out, number, WIDE_INTEGER_SIZES[width])


cdef int put_text(Buffer out, bytes text) except -1:
    cdef size_t length = len(text)
    if length < 0x40:
        put(out, 0x80 | length, 1)
    elif length < 0x1000:
        put(out, 0xE0 | length >> 8, 1)
        put(out, length, 1)
    else:
        put(out, LONG_STRING | length << 8, 5)
    return out.append(text, length)


cdef int put_trailer(Buffer out, size_t size) except -1:
    cdef int width = trailer_size(size), index
    for index in reversed(range(width)):
        put(out, (size >> (7 * index)) & 0x7F | (0x80 if index < width - 1 else 0), 1)
    return 0
