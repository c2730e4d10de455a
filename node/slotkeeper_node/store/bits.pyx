"""The loops over long bitmaps, a word at a time."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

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
