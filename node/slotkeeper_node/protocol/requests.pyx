"""Splits a byte stream into requests, however it is cut into reads."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from cpython.list cimport PyList_New
from libc.stdint cimport INT32_MAX, uint64_t
from libc.string cimport memchr

from slotkeeper_node.protocol.numbers cimport read_integer

from slotkeeper_node.config.words import split_words
from slotkeeper_node.protocol.errors import ProtocolError, as_text

cdef enum:
    LONGEST_LINE = 64 * 1024
    MOST_WORDS_BEFORE_AUTH = 10
    LONGEST_BULK_BEFORE_AUTH = 16 * 1024
    # What a parsed word costs beyond its bytes. Without it, empty words could outgrow the query buffer limit.
    WORD_OVERHEAD = 48
    NO_LINE_YET = -1
    MOST_RESERVED_WORDS = 32
    SHORT_WORD = 7  # bytes, which leaves one of eight for the length
    SHORT_WORD_BITS = 8

cdef extern from "Python.h":
    void Py_SET_SIZE(object, Py_ssize_t)

# Names and options recur. An object that is used again needs no allocation, and knows its hash.
cdef list short_words = [b""] * (1 << SHORT_WORD_BITS)
cdef uint64_t[1 << SHORT_WORD_BITS] spellings


cdef inline bytes word_of(const char* text, Py_ssize_t length):
    if length > SHORT_WORD:
        return PyBytes_FromStringAndSize(text, length)
    cdef uint64_t spelling = length
    cdef Py_ssize_t at
    for at in range(length):
        spelling = spelling << 8 | <unsigned char>text[at]
    cdef int place = spelling * 0x9E3779B97F4A7C15ULL >> 64 - SHORT_WORD_BITS
    if spellings[place] != spelling:
        short_words[place] = PyBytes_FromStringAndSize(text, length)
        spellings[place] = spelling
    return <bytes>short_words[place]


cdef inline list room_for(int64_t count):
    cdef list words = PyList_New(max(min(count, MOST_RESERVED_WORDS), 0))
    Py_SET_SIZE(words, 0)
    return words


@cython.final
cdef class RequestParser:
    def __init__(self, *, int64_t max_bulk_length=512 * 1024 * 1024, bint allow_inline=True):
        self.max_bulk_length = max_bulk_length
        self.allow_inline = allow_inline
        self.authenticated = True
        self.input = Buffer()
        self.bulk_length = -1

    cpdef feed(self, bytes data):
        # Waiting until half is read keeps the moving linear for a client that is far ahead.
        if 2 * self.position >= self.input.length:
            self.input.discard(self.position)
            self.discarded += self.position
            self.position = 0
        self.input.append(PyBytes_AS_STRING(data), PyBytes_GET_SIZE(data))

    cpdef int64_t backlog(self) noexcept:
        cdef int64_t size = self.discarded + self.input.length - self.consumed
        return size if self.words is None else size + WORD_OVERHEAD * len(self.words)

    cpdef list next_request(self):
        cdef list request
        while self.position < self.input.length:
            if self.words is None and self.input.data[self.position] != b"*":
                request = self.read_inline()
                if request is None:
                    return None
            elif (self.words is not None or self.read_count()) and self.read_words():
                request, self.words = self.words, None
            else:
                return None
            self.consumed = self.discarded + self.position
            if request:
                return request
        if self.position:
            self.feed(b"")
        return None

    cdef list read_inline(self):
        cdef const char* start = self.input.data + self.position
        cdef Py_ssize_t available = self.input.length - self.position
        if not self.allow_inline and start[0] not in b"\r\n":
            raise ProtocolError(f"expected '*', got '{as_text(start[:1])}'")
        cdef const char* end = <const char*>memchr(start, b"\n", min(available, LONGEST_LINE + 2))
        if end == NULL:
            if available > LONGEST_LINE:
                raise ProtocolError("too big inline request")
            return None
        self.position += end - start + 1
        try:
            words = split_words(start[:end - start].removesuffix(b"\r"))
        except ValueError:
            raise ProtocolError("unbalanced quotes in request") from None
        # A web page can make a browser post to this port. The body of such a request must never run.
        if words and words[0].lower() in (b"post", b"host:"):
            raise ProtocolError("this is not an HTTP server")
        return words

    cdef inline Py_ssize_t line_length(self, str overlong) except -2:
        """The bytes before the next line end, once all of that has arrived."""
        cdef const char* start = self.input.data + self.position
        cdef Py_ssize_t available = self.input.length - self.position
        cdef Py_ssize_t length
        for length in range(min(available - 1, LONGEST_LINE)):
            if start[length] == b"\r":
                return length
        if available > LONGEST_LINE:
            raise ProtocolError(overlong)
        return NO_LINE_YET

    cdef inline int read_count(self) except -1:
        cdef Py_ssize_t length = self.line_length("too big mbulk count string")
        cdef int64_t count
        if length == NO_LINE_YET:
            return False
        if not read_integer(self.input.data + self.position + 1, length - 1, &count) or count > INT32_MAX:
            raise ProtocolError("invalid multibulk length")
        if count > MOST_WORDS_BEFORE_AUTH and not self.authenticated:
            raise ProtocolError("unauthenticated multibulk length")
        self.position += length + 2
        self.words, self.words_missing = room_for(count), count
        return True

    cdef inline bint read_short_length(self) noexcept:
        """One or two digits, as most are. It leaves all else, and every error, to `read_bulk_length`."""
        cdef const unsigned char* line = <const unsigned char*>self.input.data + self.position
        if self.input.length - self.position < 5 or line[0] != b"$" or not b"1" <= line[1] <= b"9":
            return False
        cdef bint two_digits = b"0" <= line[2] <= b"9"
        cdef int declared = (line[1] - 48) * 10 + line[2] - 48 if two_digits else line[1] - 48
        if line[2 + two_digits] != b"\r" or declared > self.max_bulk_length:
            return False
        self.position += 4 + two_digits
        self.bulk_length = declared
        return True

    cdef inline int read_bulk_length(self) except -1:
        cdef Py_ssize_t length = self.line_length("too big bulk count string")
        cdef const char* line = self.input.data + self.position
        cdef int64_t declared
        if length == NO_LINE_YET:
            return False
        if line[0] != b"$":
            raise ProtocolError(f"expected '$', got '{as_text(line[:1])}'")
        if not read_integer(line + 1, length - 1, &declared) or not 0 <= declared <= self.max_bulk_length:
            raise ProtocolError("invalid bulk length")
        if declared > LONGEST_BULK_BEFORE_AUTH and not self.authenticated:
            raise ProtocolError("unauthenticated bulk length")
        self.position += length + 2
        self.bulk_length = declared
        return True

    cdef inline int read_words(self) except -1:
        while self.words_missing > 0:
            if self.bulk_length < 0 and not (self.read_short_length() or self.read_bulk_length()):
                return False
            if self.input.length - self.position - 2 < self.bulk_length:
                return False
            self.words.append(word_of(self.input.data + self.position, self.bulk_length))
            self.position += self.bulk_length + 2
            self.bulk_length = -1
            self.words_missing -= 1
        return True
