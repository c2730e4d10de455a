from libc.stdint cimport int64_t, uint64_t

cdef enum:
    LONGEST_INTEGER = 20


cdef bint read_integer(const char* text, Py_ssize_t length, int64_t* result) noexcept
# These give Python's numbers, so that a handler's sums cannot overflow.
cpdef object parse_integer(bytes text, str error=*)
cpdef object parse_float(bytes text, str error=*)
cpdef bytes format_integer(int64_t number)
cpdef bytes format_float(double number)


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
