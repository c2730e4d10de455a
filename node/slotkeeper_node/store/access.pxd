from libc.stdint cimport int64_t, uint32_t

cimport cython


@cython.final
cdef class Access:
    cdef public int64_t now
    cdef public bint writing
    cdef public bint replaying
    cdef public bint following
    cdef public bint paused
    cdef public bint stamps_frozen
    cdef public bint gave_field_deadline
    cdef public object in_flight

    cdef public bint counts_frequency
    cdef public int64_t frequency_log_factor
    cdef public int64_t frequency_decay_minutes

    cdef public int64_t hits
    cdef public int64_t misses
    cdef public object on_expired
    cdef public object on_fields_expired
    cdef public object on_missed
    cdef public object on_created

    cpdef void read_clock(self) noexcept
    cdef uint32_t first_stamp(self) noexcept
    cdef uint32_t next_stamp(self, uint32_t stamp) noexcept
    cdef uint32_t frequency_stamp(self, uint32_t frequency) noexcept
    cdef int64_t idle_time(self, uint32_t stamp) noexcept
    cdef uint32_t idle_stamp(self, int64_t milliseconds) noexcept
    cdef uint32_t frequency(self, uint32_t stamp) noexcept
