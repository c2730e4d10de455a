from libc.stdint cimport uint8_t, uint64_t


cdef uint64_t extend_crc(uint64_t crc, const uint8_t* data, size_t length) noexcept
