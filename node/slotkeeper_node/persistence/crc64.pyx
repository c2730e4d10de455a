"""CRC-64 with Jones's polynomial, reflected, eight bytes a step."""

cdef uint64_t REFLECTED_POLYNOMIAL = 0x95AC9329AC4BC9B5ULL
# tables[n][b] is the checksum of the byte b followed by n zeros.
cdef uint64_t tables[8][256]


cdef void fill_tables() noexcept:
    cdef uint64_t crc
    cdef int byte, zeros
    for byte in range(256):
        crc = byte
        for zeros in range(8):
            for _ in range(8):
                crc = (crc >> 1) ^ (REFLECTED_POLYNOMIAL if crc & 1 else 0)
            tables[zeros][byte] = crc


fill_tables()


cdef uint64_t extend_crc(uint64_t crc, const uint8_t* data, size_t length) noexcept:
    while length >= 8:
        crc = (
            tables[7][data[0] ^ <uint8_t>crc]
            ^ tables[6][data[1] ^ <uint8_t>(crc >> 8)]
            ^ tables[5][data[2] ^ <uint8_t>(crc >> 16)]
            ^ tables[4][data[3] ^ <uint8_t>(crc >> 24)]
            ^ tables[3][data[4] ^ <uint8_t>(crc >> 32)]
            ^ tables[2][data[5] ^ <uint8_t>(crc >> 40)]
            ^ tables[1][data[6] ^ <uint8_t>(crc >> 48)]
            ^ tables[0][data[7] ^ <uint8_t>(crc >> 56)]
        )
        data += 8
        length -= 8
    cdef size_t index
    for index in range(length):
        crc = tables[0][data[index] ^ <uint8_t>crc] ^ (crc >> 8)
    return crc


def crc64(bytes data not None, uint64_t crc=0):
    return extend_crc(crc, data, len(data))
