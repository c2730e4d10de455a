"""The host's Unix time for compiled code, which cannot afford a Python call for each request."""

from posix.time cimport CLOCK_REALTIME, clock_gettime, timespec

cdef object source = None


def follow(time_ns):
    global source
    source = time_ns


cdef int64_t nanoseconds_now() noexcept:
    cdef timespec time
    if source is not None:
        return source()
    clock_gettime(CLOCK_REALTIME, &time)
    return time.tv_sec * 1_000_000_000 + time.tv_nsec
