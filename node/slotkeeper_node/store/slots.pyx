"""Which of the 16,384 hash slots a key belongs to."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from libc.stdint cimport uint8_t, uint16_t
from libc.string cimport memchr

SLOT_COUNT = SLOTS

cdef enum:
    XMODEM_POLYNOMIAL = 0x1021
    LONGEST_REMEMBERED_KEY = 1024

# remainders[n][b] is the CRC of byte b followed by n zero bytes, so four bytes can be taken in one step.
cdef uint16_t remainders[4][256]

# A request's key is hashed to route it, then again to find it.
cdef bytes remembered_key = b""
cdef int remembered_slot = 0


cdef void fill_remainders() noexcept:
    cdef int byte, zeros
    cdef uint16_t crc
    for byte in range(256):
        crc = byte << 8
        for zeros in range(4):
            for _ in range(8):
                crc = (crc << 1) ^ (XMODEM_POLYNOMIAL if crc & 0x8000 else 0)
            remainders[zeros][byte] = crc


fill_remainders()


cdef inline uint16_t crc16(const uint8_t* data, Py_ssize_t length) noexcept:
    cdef const uint8_t* end = data + length
    cdef uint16_t crc = 0
    while end - data >= 4:
        crc = (
            remainders[3][(crc >> 8) ^ data[0]]
            ^ remainders[2][(crc & 0xFF) ^ data[1]]
            ^ remainders[1][data[2]]
            ^ remainders[0][data[3]]
        )
        data += 4
    while data < end:
        crc = (crc << 8) ^ remainders[0][(crc >> 8) ^ data[0]]
        data += 1
    return crc


cdef int slot_of(const char* key, Py_ssize_t length) noexcept:
    cdef const char* opening = <const char*>memchr(key, b"{", length)
    cdef const char* closing
    if opening != NULL:
        closing = <const char*>memchr(opening, b"}", key + length - opening)
        if closing != NULL and closing > opening + 1:
            key, length = opening + 1, closing - opening - 1
    return crc16(<const uint8_t*>key, length) & (SLOTS - 1)


cpdef int key_slot(bytes key) noexcept:
    global remembered_key, remembered_slot
    if key is remembered_key:
        return remembered_slot
    cdef int slot = slot_of(PyBytes_AS_STRING(key), PyBytes_GET_SIZE(key))
    if PyBytes_GET_SIZE(key) <= LONGEST_REMEMBERED_KEY:
        remembered_key, remembered_slot = key, slot
    return slot
