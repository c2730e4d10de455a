from libc.stdint cimport INT64_MAX, int64_t, uint64_t

cdef enum:
    MOST_DIGITS = 19
    LONGEST_INTEGER = 20


# These give Python's numbers, so that a handler's sums cannot overflow.
cpdef object parse_integer(bytes text, str error=*)
cpdef object parse_float(bytes text, str error=*)
cpdef bytes format_integer(int64_t number)
cpdef bytes format_float(double number)


cdef inline bint read_integer(const char* text, Py_ssize_t length, int64_t* result) noexcept:
    """Accepts only the one canonical spelling of a signed 64-bit number."""
    cdef inline bint negative = length > 0 and text[0] == b"-"
    cdef uint64_t magnitude = 0
    cdef Py_ssize_t position
    if not 0 < length - negative <= MOST_DIGITS or (text[negative] == b"0" and length > 1):
        return False
    for position in range(negative, length):
        if not b"0" <= text[position] <= b"9":
            return False
        magnitude = magnitude * 10 + (text[position] - 48)
    if magnitude > <uint64_t>INT64_MAX + negative:
        return False
    result[0] = <int64_t>(-magnitude if negative else magnitude)
    return True


cdef inline int spell_integer(int64_t number, char* text, int end) noexcept:
    """Writes it so that it ends before `end`, and says where it starts."""
    cdef uint64_t rest = -<uint64_t>number if number < 0 else number
    while True:
        end -= 1
        text[end] = <char>(48 + rest % 10)
        rest //= 10
        if rest == 0:
            break
    if number < 0:
        end -= 1
        text[end] = b"-"
    return end
