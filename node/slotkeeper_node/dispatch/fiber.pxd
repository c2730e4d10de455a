cimport cython


@cython.final
cdef class Fiber:
    cdef public object paused_job
    cdef public object _stack

    cpdef _leave(self, outcome)
