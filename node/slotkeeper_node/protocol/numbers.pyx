"""Numbers as Redis reads and writes them, which is stricter than Python's int() and float()."""

from libc.errno cimport ERANGE, errno
from libc.math cimport fabs, isinf, isnan, signbit
from libc.stdio cimport snprintf
from libc.stdlib cimport strtod, strtold

from slotkeeper_node.protocol.errors import NOT_A_FLOAT, NOT_AN_INTEGER, CommandError

cdef enum:
    LONGEST_DECIMAL = 5 * 1024  # the largest long double, written without an exponent


cpdef object parse_integer(bytes text, str error=NOT_AN_INTEGER):
    cdef int64_t number
    if not read_integer(text, len(text), &number):
        raise CommandError(error)
    return number


def integer_or_none(bytes text not None):
    cdef int64_t number
    return number if read_integer(text, len(text), &number) else None


cpdef bytes format_integer(int64_t number):
    cdef char text[LONGEST_INTEGER]
    cdef int start = spell_integer(number, text, LONGEST_INTEGER)
    return text[start:LONGEST_INTEGER]


cdef bint is_whole_number(bytes text, const char* end, long double number) noexcept:
    """Whether strtod() took all of `text` and found a usable number."""
    cdef const char* start = text
    if end == start or end != start + len(text) or start[0] in b" \t\n\v\f\r" or isnan(number):
        return False
    return not (errno == ERANGE and (number == 0 or isinf(number)))


cpdef object parse_float(bytes text, str error=NOT_A_FLOAT):
    global errno
    cdef char* end
    cdef int64_t whole
    if read_integer(text, len(text), &whole):
        return <double>whole
    errno = 0
    cdef double number = strtod(text, &end)
    if not is_whole_number(text, end, number):
        raise CommandError(error)
    return number


cpdef bytes format_float(double number):
    cdef char text[32]
    if isnan(number):
        return b"nan"
    if fabs(number) < 1e15 and number == <int64_t>number and not (number == 0 and signbit(number)):
        return format_integer(<int64_t>number)
    return text[:snprintf(text, sizeof(text), "%.17g", number)]


cdef long double read_long_double(bytes text, str error) except? -1:
    global errno
    cdef char* end
    errno = 0
    cdef long double number = strtold(text, &end)
    if len(text) >= LONGEST_DECIMAL or not is_whole_number(text, end, number):
        raise CommandError(error)
    return number


def add_decimals(bytes current not None, bytes increment not None, str current_error=NOT_A_FLOAT):
    cdef char text[LONGEST_DECIMAL]
    cdef long double total = read_long_double(increment, NOT_A_FLOAT)
    total += read_long_double(current, current_error)
    if isnan(total) or isinf(total):
        raise CommandError("ERR increment would produce NaN or Infinity")
    cdef bytes digits = text[:snprintf(text, sizeof(text), "%.17Lf", total)]
    digits = digits.rstrip(b"0").rstrip(b".")
    return b"0" if digits == b"-0" else digits
