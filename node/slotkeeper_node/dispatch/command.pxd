from libc.stdint cimport int64_t

cimport cython

cdef enum:
    HISTOGRAM_SIZE = 40


@cython.final
cdef class Command:
    cdef readonly object declaration
    cdef readonly str name
    cdef readonly int flags
    cdef readonly dict subcommands
    cdef public object handler
    cdef public object refine_flags

    cdef int name_words
    cdef Py_ssize_t fewest_words
    cdef Py_ssize_t most_words
    cdef Py_ssize_t first_key
    cdef Py_ssize_t last_key
    cdef Py_ssize_t key_step
    cdef bint keys_move

    cdef readonly int64_t calls
    cdef readonly int64_t nanoseconds
    cdef public int64_t rejected_calls
    cdef public int64_t failed_calls
    cdef int64_t durations[HISTOGRAM_SIZE]

    cpdef bint has(self, int flags) noexcept
    cpdef list keys(self, list args)
    cdef object invoke(self, object client, list args)
    cdef void count_call(self, int64_t nanoseconds) noexcept
