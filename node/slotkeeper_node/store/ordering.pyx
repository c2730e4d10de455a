"""Sorting many byte strings by weights. Most comparisons are of one number, and never reach the strings."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from slotkeeper_node.store.pack cimport Span, compare, span_of

cdef extern from "stdlib.h":
    void qsort(void*, size_t, size_t, int (*)(const void*, const void*) noexcept)

cdef enum:
    RANKED_BYTES = 7  # which leaves room to tell a missing text from an empty one


cdef struct Row:
    uint64_t rank
    Span text
    Py_ssize_t tie_breaker


def by_numbers(list elements not None, list numbers not None, bint descending):
    return in_order(elements, numbers, elements, descending)


def by_texts(list elements not None, list texts not None, bint descending):
    return in_order(elements, None, texts, descending)


cdef list in_order(list elements, list numbers, list texts, bint descending):
    cdef Py_ssize_t index, count = len(elements)
    cdef Row* rows = <Row*>PyMem_Malloc(count * sizeof(Row))
    if rows == NULL:
        raise MemoryError
    try:
        for index in range(count):
            text = texts[index]
            rows[index] = Row(0, Span("", 0) if text is None else span_of(text), -index if descending else index)
            if numbers is not None:
                rows[index].rank = rank_of_number(numbers[index])
            elif text is not None:
                rows[index].rank = rank_of_text(rows[index].text)
        qsort(rows, count, sizeof(Row), compare_rows)
        if descending:
            return [elements[-rows[index].tie_breaker] for index in range(count - 1, -1, -1)]
        return [elements[rows[index].tie_breaker] for index in range(count)]
    finally:
        PyMem_Free(rows)


cdef inline uint64_t rank_of_number(double number) noexcept:
    """Its bits, changed so that they rise as it does."""
    cdef uint64_t bits = 0
    if number != 0:
        memcpy(&bits, &number, sizeof(bits))
    return ~bits if number < 0 else bits | 1ULL << 63


cdef inline uint64_t rank_of_text(Span text) noexcept:
    cdef uint64_t rank = 1
    cdef size_t at
    for at in range(RANKED_BYTES):
        rank = rank << 8 | (<unsigned char>text.data[at] if at < text.length else 0)
    return rank


cdef int compare_rows(const void* first, const void* second) noexcept:
    cdef const Row* one = <const Row*>first
    cdef const Row* other = <const Row*>second
    if one.rank != other.rank:
        return -1 if one.rank < other.rank else 1
    return compare(one.text, other.text) or (-1 if one.tie_breaker < other.tie_breaker else 1)
