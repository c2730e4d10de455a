from libc.stdint cimport int64_t

cdef int64_t allocated

# Blocks carry no header, so callers say how large a block is when they resize or release it.
cdef size_t block_size(size_t size) noexcept
cdef void* allocate(size_t size) except NULL
cdef void* resize(void* block, size_t old_size, size_t new_size) except NULL
cdef void release(void* block, size_t size) noexcept
cpdef void charge(int64_t size) noexcept
cpdef int64_t used_memory() noexcept
