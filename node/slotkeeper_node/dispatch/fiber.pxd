cimport cython


@cython.final
cdef class Fiber:
    cdef public object paused_job
    cdef public object _stack

    cpdef run(self, job)
    cpdef _leave(self, outcome)
