cdef class Value:
    cpdef bint dismantle(self, Py_ssize_t budget) except -1
