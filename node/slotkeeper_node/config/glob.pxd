cimport cython


@cython.final
cdef class Matcher:
    cdef bytes pattern
    cdef bint nocase

    cpdef bint matches(self, bytes subject) except -1
