from slotkeeper_node.store.pack cimport Span


cdef class Value:
    cpdef bint dismantle(self, Py_ssize_t budget) except -1
    # Adds elements from a snapshot. A field is followed by its value, and a scored member by a double.
    cdef int load(self, Span* items, int count) except -1
