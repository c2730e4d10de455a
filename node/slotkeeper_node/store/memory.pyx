"""The allocator of all stored data. It counts what blocks really occupy, which is what maxmemory limits."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc, PyMem_Realloc

cdef extern from *:
    int __builtin_clzll(unsigned long long)

cdef enum:
    # Python's allocator packs blocks up to this size into pools, in steps of 16 bytes and with no header.
    LARGEST_POOLED = 512
    MALLOC_HEADER = 16


cdef size_t block_size(size_t size) noexcept:
    """Large blocks come in 32 steps per doubling, so that growing one bit by bit takes linear time."""
    cdef size_t step = 16
    if size > LARGEST_POOLED:
        step = (<size_t>1) << (63 - __builtin_clzll(size) - 5)
    return (size + step - 1) & ~(step - 1)


cdef inline int64_t footprint(size_t size) noexcept:
    return block_size(size) + (MALLOC_HEADER if size > LARGEST_POOLED else 0)


cdef void* allocate(size_t size) except NULL:
    return resize(NULL, 0, size)


cdef void* resize(void* block, size_t old_size, size_t new_size) except NULL:
    if block == NULL:
        block = PyMem_Malloc(block_size(new_size))
    elif block_size(old_size) != block_size(new_size):
        block = PyMem_Realloc(block, block_size(new_size))
    if block == NULL:
        raise MemoryError
    charge(footprint(new_size) - footprint(old_size))
    return block


cdef void release(void* block, size_t size) noexcept:
    if block != NULL:
        PyMem_Free(block)
        charge(-footprint(size))


cpdef void charge(int64_t size) noexcept:
    global allocated
    allocated += size


cpdef int64_t used_memory() noexcept:
    return allocated
