from cpython.object cimport PyObject
from libc.stdint cimport int64_t

cdef int64_t allocated

# Blocks carry no header, so callers say how large a block is when they resize or release it.
cdef size_t block_size(size_t size) noexcept
cdef void* allocate(size_t size) except NULL
cdef void* resize(void* block, size_t old_size, size_t new_size) except NULL
cdef void release(void* block, size_t size) noexcept
# Where the block is now: elsewhere if its slab is draining. The caller must mend every pointer to it.
cdef void* moved(void* block, size_t size) noexcept
# Has the objects of a final class made in slabs, so that one with a single reference can be moved too.
cdef int keep_in_slabs(type kind) except -1
cdef PyObject* moved_object(PyObject* value) noexcept
cpdef void charge(int64_t size) noexcept
cpdef int64_t used_memory() noexcept
