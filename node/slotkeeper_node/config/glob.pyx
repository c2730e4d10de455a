"""Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and backslash escapes."""

cimport cython
from libc.stdint cimport uint8_t

cdef enum:
    NO_MATCH = -1


def matcher(bytes pattern not None, *, bint nocase=False):
    cdef Matcher built = Matcher.__new__(Matcher)
    built.pattern, built.nocase = pattern, nocase
    return built


@cython.final
cdef class Matcher:
    def __call__(self, bytes subject not None):
        return self.matches(subject)

    def select(self, list subjects not None):
        return [subject for subject in subjects if self.matches(subject)]

    cpdef bint matches(self, bytes subject) except -1:
        cdef const uint8_t* pattern = self.pattern
        cdef const uint8_t* text = subject
        cdef Py_ssize_t pattern_length = len(self.pattern), length = len(subject)
        cdef Py_ssize_t at = 0, read = 0, after_star = NO_MATCH, star_read = 0
        if length == 0:
            return pattern_length == 0 or self.pattern == b"*"
        while read < length:
            if at < pattern_length and pattern[at] == b"*":
                at = after_star = at + 1
                star_read = read
                if at == pattern_length:
                    return True
                continue
            at = accept(pattern, at, pattern_length, text[read], self.nocase) if at < pattern_length else NO_MATCH
            if at != NO_MATCH:
                read += 1
            elif after_star == NO_MATCH:
                return False
            else:
                # The earliest place for what lies between two stars is as good as any, so only the last retries.
                star_read += 1
                at, read = after_star, star_read
        while at < pattern_length and pattern[at] == b"*":
            at += 1
        return at == pattern_length


cdef inline Py_ssize_t accept(
    const uint8_t* pattern, Py_ssize_t at, Py_ssize_t end, uint8_t byte, bint nocase
) noexcept:
    """Where the pattern goes on, if what stands at `at` allows the byte."""
    if pattern[at] == b"?":
        return at + 1
    if pattern[at] == b"[":
        return accept_in_class(pattern, at + 1, end, byte, nocase)
    at += pattern[at] == b"\\" and at + 1 < end
    return at + 1 if is_between(byte, pattern[at], pattern[at], nocase) else NO_MATCH


cdef Py_ssize_t accept_in_class(
    const uint8_t* pattern, Py_ssize_t at, Py_ssize_t end, uint8_t byte, bint nocase
) noexcept:
    """A class that is never closed runs to the end of the pattern."""
    cdef bint negated = at < end and pattern[at] == b"^", listed = False
    cdef uint8_t one, other
    at += negated
    while at < end and pattern[at] != b"]":
        if pattern[at] == b"\\" and at + 1 < end:
            one = other = pattern[at + 1]
            at += 2
        elif at + 2 < end and pattern[at + 1] == b"-":
            one, other = pattern[at], pattern[at + 2]
            at += 3
        else:
            one = other = pattern[at]
            at += 1
        listed |= is_between(byte, min(one, other), max(one, other), nocase)
    return min(at + 1, end) if listed != negated else NO_MATCH


cdef inline bint is_between(uint8_t byte, uint8_t low, uint8_t high, bint nocase) noexcept:
    cdef bint is_letter = b"a" <= byte | 0x20 <= b"z"
    return low <= byte <= high or (nocase and is_letter and low <= byte ^ 0x20 <= high)
