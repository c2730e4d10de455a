"""HyperLogLogs, which are strings with the very bytes that Redis gives them.

The header is `HYLL`, the encoding, three spare bytes, and a cached count whose top bit marks it stale. The
dense body packs 16,384 registers of six bits. The sparse body is a series of runs:

    00xxxxxx            1 to 64 zeros
    01xxxxxx xxxxxxxx   1 to 16,384 zeros
    1vvvvvxx            1 to 4 registers that hold 1 to 32
"""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING
from libc.math cimport INFINITY, llround, log, sqrt
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcmp, memset

from slotkeeper_node.store.database cimport Database
from slotkeeper_node.store.table cimport Entry, value_of

from slotkeeper_node.protocol.errors import CommandError

cdef extern from *:
    int __builtin_ctzll(unsigned long long)

cdef enum:
    INDEX_BITS = 14
    REGISTERS = 1 << INDEX_BITS
    RANK_BITS = 64 - INDEX_BITS
    ENCODING_AT = 4
    COUNT_AT = 8
    HEADER_SIZE = 16
    DENSE_SIZE = HEADER_SIZE + REGISTERS * 6 // 8
    DENSE = 0
    SPARSE = 1
    STALE = 0x80
    HIGHEST_SPARSE_VALUE = 32
    LONGEST_VALUE_RUN = 4
    LONGEST_SHORT_RUN = 64
    # How far Redis looks for runs to join after a change. The bytes depend on it.
    JOINING_STEPS = 5

NOT_A_HYPERLOGLOG = "WRONGTYPE Key is not a valid HyperLogLog string value."
CORRUPT = "INVALIDOBJ Corrupted HLL object detected"


cdef struct Run:
    int value
    int length
    int size


cdef inline Run run_at(const uint8_t* code) noexcept:
    """A bytearray ends in a spare zero, so a run that is cut short can still be read."""
    if code[0] & 0x80:
        return Run((code[0] >> 2 & 0x1F) + 1, (code[0] & 3) + 1, 1)
    if code[0] & 0x40:
        return Run(0, ((code[0] & 0x3F) << 8 | code[1]) + 1, 2)
    return Run(0, code[0] + 1, 1)


cdef bytes encode_run(int value, int length):
    if length == 0:
        return b""
    if value:
        return b"%c" % (0x80 | (value - 1) << 2 | length - 1)
    return b"%c" % (length - 1) if length <= LONGEST_SHORT_RUN else int.to_bytes(0x4000 | length - 1, 2)


cdef inline int dense_register(const uint8_t* body, int index) noexcept:
    cdef int shift = index * 6 % 8
    body += index * 6 // 8
    return (body[0] | (body[1] << 8 if shift > 2 else 0)) >> shift & 0x3F


cdef inline bint raise_dense(uint8_t* body, int index, int value) noexcept:
    cdef int old = dense_register(body, index)
    cdef int flipped = (old ^ value) << (index * 6 % 8)
    if value <= old:
        return False
    body[index * 6 // 8] ^= <uint8_t>flipped
    if flipped >> 8:
        body[index * 6 // 8 + 1] ^= flipped >> 8
    return True


cdef inline int rank_of(uint64_t hash) noexcept:
    return 1 + __builtin_ctzll(hash >> INDEX_BITS | <uint64_t>1 << RANK_BITS)


def add_in_place(Database db not None, bytes key not None, elements):
    cdef Entry* entry = db.live_entry(key)
    cdef Py_ssize_t risen = 0
    cdef uint64_t hash
    cdef bytes element
    if entry == NULL or entry.boxed or entry.value_length != DENSE_SIZE:
        return None
    cdef uint8_t* data = <uint8_t*>value_of(entry)
    if memcmp(data, b"HYLL", ENCODING_AT) or data[ENCODING_AT] != DENSE:
        return None
    db.use(key, True)
    for element in tuple(elements):
        hash = murmur64(element, len(element))
        risen += raise_dense(data + <int>HEADER_SIZE, hash % REGISTERS, rank_of(hash))
    if risen:
        data[HEADER_SIZE - 1] |= STALE
    return risen


@cython.final
cdef class HyperLogLog:
    cdef bytearray data
    cdef Py_ssize_t sparse_limit

    def __init__(self, bytes stored=None, Py_ssize_t sparse_limit=0):
        if stored is None:
            stored = (b"HYLL%c" % SPARSE).ljust(HEADER_SIZE, b"\0") + encode_run(0, REGISTERS)
        if len(stored) < HEADER_SIZE or not stored.startswith(b"HYLL"):
            raise CommandError(NOT_A_HYPERLOGLOG)
        if stored[ENCODING_AT] != SPARSE and (stored[ENCODING_AT], len(stored)) != (DENSE, DENSE_SIZE):
            raise CommandError(NOT_A_HYPERLOGLOG)
        self.data, self.sparse_limit = bytearray(stored), sparse_limit

    def __bytes__(self):
        return bytes(self.data)

    cdef inline uint8_t* at(self, Py_ssize_t offset) noexcept:
        return <uint8_t*>PyByteArray_AS_STRING(self.data) + offset

    @property
    def dense(self):
        return self.at(ENCODING_AT)[0] == DENSE

    @property
    def count_is_cached(self):
        return not self.data[HEADER_SIZE - 1] & STALE

    def forget_count(self):
        self.data[HEADER_SIZE - 1] |= STALE

    def count(self):
        if not self.count_is_cached:
            self.data[COUNT_AT:HEADER_SIZE] = estimate(self.registers()).to_bytes(8, "little", signed=True)
        return int.from_bytes(self.data[COUNT_AT:HEADER_SIZE], "little", signed=True)

    def add(self, elements):
        cdef uint64_t hash
        cdef Py_ssize_t risen = 0
        cdef bytes element
        for element in elements:
            hash = murmur64(element, len(element))
            risen += self.raise_register(hash % REGISTERS, rank_of(hash))
        return risen

    def raise_to(self, bytes registers not None):
        cdef int index
        for index in range(REGISTERS):
            if registers[index]:
                self.raise_register(index, registers[index])

    cpdef bytes registers(self):
        cdef uint8_t[REGISTERS] values
        cdef Py_ssize_t offset = HEADER_SIZE, index = 0
        cdef Run run
        if self.at(ENCODING_AT)[0] == DENSE:
            for index in range(REGISTERS):
                values[index] = dense_register(self.at(HEADER_SIZE), index)
            return (<char*>values)[:REGISTERS]
        while offset < len(self.data):
            run = run_at(self.at(offset))
            if index + run.length > REGISTERS:
                raise CommandError(CORRUPT)
            memset(values + index, run.value, run.length)
            offset, index = offset + run.size, index + run.length
        if index < REGISTERS:
            raise CommandError(CORRUPT)
        return (<char*>values)[:REGISTERS]

    cpdef make_dense(self):
        if not self.dense:
            registers = self.registers()
            self.data[HEADER_SIZE:] = bytes(DENSE_SIZE - HEADER_SIZE)
            self.data[ENCODING_AT] = DENSE
            self.raise_to(registers)

    def runs(self):
        cdef Py_ssize_t offset = HEADER_SIZE
        runs = []
        while offset < len(self.data):
            run = run_at(self.at(offset))
            runs.append((run.value, run.length, run.size))
            offset += run.size
        return runs

    cdef bint raise_register(self, int index, int value) except -1:
        if value > HIGHEST_SPARSE_VALUE:
            self.make_dense()
        if self.at(ENCODING_AT)[0] == DENSE:
            return raise_dense(self.at(HEADER_SIZE), index, value)

        cdef Py_ssize_t offset = HEADER_SIZE, previous = HEADER_SIZE, end = len(self.data)
        cdef int before = index
        cdef Run run
        while True:
            if offset >= end:
                raise CommandError(CORRUPT)
            run = run_at(self.at(offset))
            if before < run.length:
                break
            previous, offset, before = offset, offset + run.size, before - run.length
        if run.value >= value:
            return False

        split = encode_run(run.value, before) + encode_run(value, 1) + encode_run(run.value, run.length - before - 1)
        if len(split) > run.size and end + len(split) - run.size > self.sparse_limit:
            self.make_dense()
            return self.raise_register(index, value)
        self.data[offset:offset + run.size] = split
        self.join_runs(previous)
        return True

    cdef join_runs(self, Py_ssize_t offset):
        cdef Run run, following
        for _ in range(JOINING_STEPS):
            if offset + 1 >= len(self.data):
                return
            run, following = run_at(self.at(offset)), run_at(self.at(offset + 1))
            if run.value and run.value == following.value and run.length + following.length <= LONGEST_VALUE_RUN:
                self.data[offset:offset + 2] = encode_run(run.value, run.length + following.length)
            else:
                offset += run.size


def union(sketches):
    cdef uint8_t[REGISTERS] highest
    cdef const uint8_t* values
    cdef HyperLogLog sketch
    cdef int index
    memset(highest, 0, REGISTERS)
    for sketch in sketches:
        registers = sketch.registers()
        values = registers
        for index in range(REGISTERS):
            highest[index] = max(highest[index], values[index])
    return (<char*>highest)[:REGISTERS]


cpdef estimate(bytes registers):
    """The improved estimator of Otmar Ertl, "New cardinality estimation algorithms for HyperLogLog sketches"."""
    cdef int[256] tally
    cdef uint8_t value
    cdef double size = REGISTERS
    memset(tally, 0, sizeof(tally))
    for value in registers:
        tally[value] += 1
    cdef double total = size * tau(1 - tally[RANK_BITS + 1] / size)
    for value in range(RANK_BITS, 0, -1):
        total = (total + tally[value]) / 2
    total += size * sigma(tally[0] / size)
    return llround(0.5 / log(2) * size * size / total)


cdef double sigma(double x) noexcept:
    """x plus the sum over k >= 1 of x^(2^k) * 2^(k - 1)."""
    cdef double total = x, weight = 1
    if x == 1:
        return INFINITY
    while total + x * x * weight != total:
        x *= x
        total, weight = total + x * weight, 2 * weight
    return total


cdef double tau(double x) noexcept:
    """A third of: 1 - x less the sum over k >= 1 of (1 - x^(2^-k))^2 * 2^-k."""
    cdef double total = 1 - x, weight = 1, term
    while 0 < x < 1:
        x, weight = sqrt(x), weight / 2
        term = (1 - x) * (1 - x) * weight
        if total - term == total:
            return total / 3
        total -= term
    return 0


cdef uint64_t murmur64(const uint8_t* data, size_t length) noexcept:
    """MurmurHash64A with Redis's seed."""
    cdef uint64_t factor = 0xC6A4A7935BD1E995ULL, word
    cdef uint64_t hash = 0xADC83B19ULL ^ length * factor
    while length >= 8:
        word = little_endian(data, 8) * factor
        hash = (hash ^ (word ^ word >> 47) * factor) * factor
        data, length = data + 8, length - 8
    if length:
        hash = (hash ^ little_endian(data, length)) * factor
    hash = (hash ^ hash >> 47) * factor
    return hash ^ hash >> 47


cdef inline uint64_t little_endian(const uint8_t* data, size_t size) noexcept:
    cdef uint64_t word = 0
    cdef size_t index
    for index in range(size):
        word |= <uint64_t>data[index] << (8 * index)
    return word
