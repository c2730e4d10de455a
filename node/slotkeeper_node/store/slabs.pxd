from libc.stdint cimport int64_t

cdef extern from *:
    """
    #ifndef __has_feature
    #define __has_feature(name) 0
    #endif
    /* AddressSanitizer sees the ends of a block only if malloc made it. */
    #if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
    #define LARGEST_IN_SLAB 0
    #else
    #define LARGEST_IN_SLAB 16384
    #endif
    """
    const size_t LARGEST_IN_SLAB

# A size is a multiple of 16, from 16 to LARGEST_IN_SLAB. NULL means that the system has no more memory.
cdef void* take(size_t size) noexcept
cdef void give_back(void* block) noexcept
cdef bint must_move(void* block) noexcept
cdef void note_growth(int64_t size) noexcept
