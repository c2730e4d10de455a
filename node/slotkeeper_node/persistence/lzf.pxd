from libc.stdint cimport uint8_t, uint64_t


# Returns how many bytes it wrote, or 0 if they would not fit into `room`.
cdef size_t compress_into(const uint8_t* data, size_t length, uint8_t* out, size_t room) noexcept
cpdef bytes decompress(bytes packed, uint64_t length)
