"""When keys or a hash's fields expire, soonest first. Active expiry therefore never has to sample."""

cimport cython
from slotkeeper_node.store.memory cimport moved, release, resize

cdef enum:
    SMALLEST_CAPACITY = 4


@cython.final
cdef class Deadlines:
    def __dealloc__(self):
        release(self.timers, self.capacity * sizeof(Timer))

    cdef int schedule(self, Entry* entry, int64_t deadline) except -1:
        if not entry.timer:
            if self.count + 1 >= self.capacity:
                self.reserve(max(self.capacity + self.capacity // 2, SMALLEST_CAPACITY))
            self.count += 1
            entry.timer = self.count
        self.settle(entry.timer, Timer(deadline, entry))
        return 0

    cdef int cancel(self, Entry* entry) except -1:
        cdef uint32_t index = entry.timer
        if not index:
            return 0
        entry.timer = 0
        self.count -= 1
        if index <= self.count:
            self.settle(index, self.timers[self.count + 1])
        if SMALLEST_CAPACITY < self.capacity // 4 > self.count:
            self.reserve(self.capacity // 2)
        return 0

    cdef void move(self) noexcept:
        """Out of its slab, if that is draining."""
        self.timers = <Timer*>moved(self.timers, self.capacity * sizeof(Timer))

    cdef int reserve(self, uint32_t capacity) except -1:
        self.timers = <Timer*>resize(self.timers, self.capacity * sizeof(Timer), capacity * sizeof(Timer))
        self.capacity = capacity
        return 0

    cdef void settle(self, uint32_t index, Timer timer) noexcept:
        """Puts `timer` into the hole at `index`, moved up or down until the heap is in order."""
        cdef Timer* timers = self.timers
        cdef uint32_t other
        while True:
            other = index // 2
            if other == 0 or timers[other].deadline <= timer.deadline:
                other = 2 * index
                if other < self.count and timers[other + 1].deadline < timers[other].deadline:
                    other += 1
                if other > self.count or timers[other].deadline >= timer.deadline:
                    break
            timers[index] = timers[other]
            timers[index].entry.timer = index
            index = other
        timers[index] = timer
        timer.entry.timer = index
