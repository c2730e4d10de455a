"""Numbers as Redis reads and writes them, which is stricter than Python's int() and float()."""

from cpython.conversion cimport PyOS_double_to_string
from cpython.mem cimport PyMem_Free
from libc.errno cimport ERANGE, errno
from libc.math cimport fabs, isinf, isnan, rint, signbit
from libc.stdio cimport snprintf
from libc.stdlib cimport atoi, strtod, strtold
from libc.string cimport memcpy, memset

from slotkeeper_node.protocol.errors import NOT_A_FLOAT, NOT_AN_INTEGER, CommandError

cdef enum:
    LONGEST_DECIMAL = 5 * 1024  # the largest long double, written without an exponent
    LONGEST_FLOAT = 32
    PLAIN_PLACES = 7
    LAST_EXACT_POWER = 22  # of ten, as a double

cdef double LARGEST_PLAIN = 2.0**62
cdef double EXACT_INTEGERS = 2.0**53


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
    """With the fewest digits that read back as the same number."""
    cdef char digits[LONGEST_FLOAT]
    cdef char text[LONGEST_FLOAT]
    cdef int count, power
    if isnan(number):
        return b"nan"
    if isinf(number):
        return b"inf" if number > 0 else b"-inf"
    if number == 0 and signbit(number):
        return b"-0"
    if fabs(number) <= LARGEST_PLAIN and number == <int64_t>number:
        return format_integer(<int64_t>number)
    count = few_digits(fabs(number), digits, &power) or shortest_digits(fabs(number), digits, &power)
    text[0] = b"-"
    return text[number > 0 : 1 + lay_out(digits, count, power, text + 1)]


cdef int few_digits(double number, char* digits, int* power) noexcept:
    """A quick way to `shortest_digits` for a fraction such as a price or a time. 0 if it is none."""
    cdef char text[LONGEST_INTEGER]
    cdef double scale = 1, whole
    cdef int decimals, count
    for decimals in range(1, LAST_EXACT_POWER + 1):
        scale *= 10
        whole = rint(number * scale)
        if whole >= EXACT_INTEGERS:
            break
        # Both are exact, so the division rounds just as reading the digits would.
        if whole / scale == number and <int64_t>whole % 10:
            count = LONGEST_INTEGER - spell_integer(<int64_t>whole, text, LONGEST_INTEGER)
            memcpy(digits, text + LONGEST_INTEGER - count, count)
            power[0] = count - 1 - decimals
            return count
    return 0


cdef int shortest_digits(double number, char* digits, int* power) except -1:
    """Says how many it wrote. The first stands for 10 ** power, and neither it nor the last is a zero."""
    cdef char* text = PyOS_double_to_string(number, b"r", 0, 0, NULL)
    cdef char* at = text
    cdef int count = 0
    cdef bint whole_part = True
    power[0] = -1
    while at[0] and at[0] != b"e":
        if at[0] == b".":
            whole_part = False
        elif count or at[0] != b"0":
            digits[count] = at[0]
            count += 1
            power[0] += whole_part
        elif not whole_part:
            power[0] -= 1
        at += 1
    if at[0]:
        power[0] += atoi(at + 1)
    PyMem_Free(text)
    while digits[count - 1] == b"0":
        count -= 1
    return count


cdef int lay_out(const char* digits, int count, int power, char* text) noexcept:
    """With an exponent just where Redis uses one. Says how long the text is."""
    cdef int decimals = count - 1 - power
    if -PLAIN_PLACES <= decimals <= 0:
        memcpy(text, digits, count)
        memset(text + count, b"0", -decimals)
        return count - decimals
    if decimals <= 0 or (decimals >= PLAIN_PLACES and not -4 < power < 4):
        text[0], text[1] = digits[0], b"."
        memcpy(text + 2, digits + 1, count - 1)
        count += count > 1
        return count + snprintf(text + count, len("e+308") + 1, "e%+d", power)
    if power < 0:
        memset(text, b"0", 1 - power)
        text[1] = b"."
        memcpy(text + 1 - power, digits, count)
        return decimals + 2
    memcpy(text, digits, power + 1)
    text[power + 1] = b"."
    memcpy(text + power + 2, digits + power + 1, decimals)
    return count + 1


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
