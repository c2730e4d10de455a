"""LZF, which RDB compresses strings with.

The data is a series of items. A first byte below 32 announces that many literal bytes, plus one. Any other
is a back reference: three bits of length (7 means that a further length byte follows) and 13 of distance.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from slotkeeper_node.persistence.errors import RdbError

cdef enum:
    LONGEST_LITERAL = 32
    SHORTEST_MATCH = 3
    LONGEST_MATCH = 264
    FARTHEST_MATCH = 8192
    MOST_HASH_BITS = 14
    # The longest back reference takes three bytes.
    BEST_RATIO = LONGEST_MATCH // 3

# Where each hash of three bytes was last seen, counted from 1.
cdef uint32_t last_seen[1 << MOST_HASH_BITS]


cdef size_t compress_into(const uint8_t* data, size_t length, uint8_t* out, size_t room) noexcept:
    cdef int bits = 6
    while bits < MOST_HASH_BITS and (<size_t>1 << bits) < 2 * length:
        bits += 1
    memset(last_seen, 0, sizeof(uint32_t) << bits)

    cdef size_t position = 0, literal_start = 0, written = 0, earlier, matched, longest
    cdef uint32_t hash
    while position + SHORTEST_MATCH <= length:
        hash = (<uint32_t>(data[position] << 16 | data[position + 1] << 8 | data[position + 2]) * 2654435761U)
        earlier = last_seen[hash >> (32 - bits)]
        last_seen[hash >> (32 - bits)] = position + 1
        matched = 0
        if earlier and position - earlier < FARTHEST_MATCH:
            longest = min(length - position, <size_t>LONGEST_MATCH)
            while matched < longest and data[earlier - 1 + matched] == data[position + matched]:
                matched += 1
        if matched < SHORTEST_MATCH:
            position += 1
            continue
        if written + literal_size(position - literal_start) + 3 > room:
            return 0
        written += put_literals(out + written, data + literal_start, position - literal_start)
        written += put_reference(out + written, position - earlier, matched)
        position += matched
        literal_start = position
    if written + literal_size(length - literal_start) > room:
        return 0
    return written + put_literals(out + written, data + literal_start, length - literal_start)


cdef inline size_t literal_size(size_t count) noexcept:
    return count + (count + LONGEST_LITERAL - 1) // LONGEST_LITERAL


cdef inline size_t put_literals(uint8_t* out, const uint8_t* data, size_t count) noexcept:
    cdef size_t done = 0, run
    while done < count:
        run = min(count - done, <size_t>LONGEST_LITERAL)
        out[0] = run - 1
        memcpy(out + 1, data + done, run)
        out += run + 1
        done += run
    return literal_size(count)


cdef inline size_t put_reference(uint8_t* out, size_t skipped, size_t matched) noexcept:
    """`skipped` is the distance less one."""
    cdef size_t coded = matched - 2
    out[0] = min(coded, 7) << 5 | skipped >> 8
    if coded < 7:
        out[1] = <uint8_t>skipped
        return 2
    out[1], out[2] = coded - 7, <uint8_t>skipped
    return 3


cpdef bytes decompress(bytes packed, uint64_t length):
    if not 0 < length <= <uint64_t>len(packed) * BEST_RATIO:
        raise RdbError("a compressed string cannot have the length that it declares")
    cdef bytes result = PyBytes_FromStringAndSize(NULL, length)
    if not expand(packed, len(packed), <uint8_t*>PyBytes_AS_STRING(result), length):
        raise RdbError("a compressed string is corrupt")
    return result


cdef bint expand(const uint8_t* packed, size_t packed_length, uint8_t* out, size_t length) noexcept:
    cdef size_t position = 0, written = 0, count, distance, index
    cdef uint8_t first
    while position < packed_length:
        first = packed[position]
        position += 1
        if first < LONGEST_LITERAL:
            count = first + 1
            if count > packed_length - position or count > length - written:
                return False
            memcpy(out + written, packed + position, count)
            position += count
        else:
            count = (first >> 5) + 2
            if position + 1 + (count == 9) > packed_length:
                return False
            if count == 9:
                count += packed[position]
                position += 1
            distance = ((first & 31) << 8 | packed[position]) + 1
            position += 1
            if distance > written or count > length - written:
                return False
            for index in range(written, written + count):  # the source may overlap what is being written
                out[index] = out[index - distance]
        written += count
    return written == length
