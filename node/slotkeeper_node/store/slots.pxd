cdef enum:
    SLOTS = 16384

cdef int slot_of(const char* key, Py_ssize_t length) noexcept
cpdef int key_slot(bytes key) noexcept
