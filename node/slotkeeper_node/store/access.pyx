"""The circumstances in which keys are being used: the time, the purpose, and how use is recorded.

Each key carries a 32-bit stamp. It is the time of the last use in ticks or, under an LFU policy, the minute
of the last use above an 8-bit logarithmic counter.
"""

cimport cython

from slotkeeper_node.host.clock cimport nanoseconds_now
from slotkeeper_node.store.table cimport random_below

cdef enum:
    TICK_MILLISECONDS = 10  # 32 bits of them last 497 days
    NEW_KEY_FREQUENCY = 5
    TOP_FREQUENCY = 255
    MINUTE_MASK = 0xFFFFFF


@cython.final
cdef class Access:
    def __init__(self):
        self.frequency_log_factor = 10
        self.frequency_decay_minutes = 1
        self.read_clock()

    cpdef void read_clock(self) noexcept:
        self.now = nanoseconds_now() // 1_000_000

    cdef uint32_t first_stamp(self) noexcept:
        return self.frequency_stamp(NEW_KEY_FREQUENCY) if self.counts_frequency else self.idle_stamp(0)

    cdef uint32_t next_stamp(self, uint32_t stamp) noexcept:
        if not self.counts_frequency:
            return self.idle_stamp(0)
        cdef int64_t frequency = self.frequency(stamp)
        cdef int64_t odds = max(frequency - NEW_KEY_FREQUENCY, 0) * self.frequency_log_factor + 1
        if frequency < TOP_FREQUENCY and random_below(odds) == 0:
            frequency += 1
        return self.frequency_stamp(frequency)

    cdef uint32_t idle_stamp(self, int64_t milliseconds) noexcept:
        return <uint32_t>((self.now - milliseconds) // TICK_MILLISECONDS)

    cdef int64_t idle_time(self, uint32_t stamp) noexcept:
        return <int64_t><uint32_t>(self.idle_stamp(0) - stamp) * TICK_MILLISECONDS

    cdef uint32_t frequency_stamp(self, uint32_t frequency) noexcept:
        return <uint32_t>(self.now // 60_000) << 8 | frequency

    cdef uint32_t frequency(self, uint32_t stamp) noexcept:
        cdef int64_t idle_minutes = (self.now // 60_000 - (stamp >> 8)) & MINUTE_MASK
        cdef int64_t decay = idle_minutes // self.frequency_decay_minutes if self.frequency_decay_minutes else 0
        return max(<int64_t>(stamp & TOP_FREQUENCY) - decay, 0)
