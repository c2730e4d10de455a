from libc.stdint cimport uint64_t


cdef struct Id:
    uint64_t ms
    uint64_t seq


cdef inline bint is_before(Id one, Id other) noexcept:
    return one.ms < other.ms or (one.ms == other.ms and one.seq < other.seq)


cdef extern from "Python.h":
    uint64_t PyLong_AsUnsignedLongLongMask(object) except? -1


cdef inline Id split(object entry_id) except *:
    return Id(entry_id >> 64, PyLong_AsUnsignedLongLongMask(entry_id))


cdef inline object join(Id id):
    return (<object>id.ms << 64) | <object>id.seq


cdef enum:
    LONGEST_ID = 41


cdef inline char* write_digits_before(char* at, uint64_t number) noexcept:
    while True:
        at -= 1
        at[0] = 48 + number % 10
        number //= 10
        if number == 0:
            return at


cdef inline bytes text_of(Id id):
    cdef char[LONGEST_ID] text
    cdef char* end = &text[0] + <int>LONGEST_ID
    cdef char* at = write_digits_before(end, id.seq) - 1
    at[0] = b"-"
    at = write_digits_before(at, id.ms)
    return at[:end - at]
