"""The loops over long bitmaps, a word at a time."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from slotkeeper_node.store.database cimport Database
from slotkeeper_node.store.table cimport Entry, value_of

cdef extern from *:
    int __builtin_popcountll(unsigned long long)

cdef enum Operation:
    AND
    OR
    XOR

cdef dict OPERATIONS = {"and": AND, "or": OR, "xor": XOR}


cdef inline uint64_t word_at(const char* data, size_t size) noexcept:
    cdef uint64_t word = 0
    memcpy(&word, data, size)
    return word


def count_ones(bytes data not None):
    cdef const char* start = data
    cdef size_t index, whole = len(data) // 8
    cdef uint64_t count = __builtin_popcountll(word_at(start + 8 * whole, len(data) % 8))
    for index in range(whole):
        count += __builtin_popcountll(word_at(start + 8 * index, 8))
    return count


def combine(str name, sources):
    cdef Operation operation = OPERATIONS[name]
    cdef size_t index, length = max(map(len, sources)), whole
    cdef bytes source, result = PyBytes_FromStringAndSize(NULL, length)
    cdef char* out = PyBytes_AS_STRING(result)
    cdef const char* data
    memset(out, 0xFF if operation == AND else 0, length)
    for source in sources:
        data, whole = source, len(source) // 8
        for index in range(whole):
            apply(operation, out + 8 * index, data + 8 * index, 8)
        apply(operation, out + 8 * whole, data + 8 * whole, len(source) % 8)
        if operation == AND:
            memset(out + len(source), 0, length - len(source))
    return result


cdef inline void apply(Operation operation, char* out, const char* data, size_t size) noexcept:
    cdef uint64_t left = word_at(out, size), right = word_at(data, size)
    left = left & right if operation == AND else left | right if operation == OR else left ^ right
    memcpy(out, &left, size)


def read_bits(Database db not None, bytes key not None, uint64_t offset, int width):
    cdef Entry* entry = db.live_entry(key)
    cdef uint64_t at, bits = 0, length = 0 if entry == NULL or entry.boxed else entry.value_length
    for at in range(offset, offset + width):
        bits = bits << 1 | (at // 8 < length and value_of(entry)[at // 8] & 0x80 >> at % 8 != 0)
    return bits


def write_bits(Database db not None, bytes key not None, uint64_t offset, int width, uint64_t bits):
    cdef Entry* entry = db.live_entry(key)
    cdef uint64_t at
    if entry == NULL or entry.boxed or offset + width > 8 * <uint64_t>entry.value_length:
        raise IndexError("the string does not reach so far")
    for at in range(offset, offset + width):
        value_of(entry)[at // 8] &= ~(0x80 >> at % 8)
        value_of(entry)[at // 8] |= (bits >> offset + width - 1 - at & 1) << 7 - at % 8
