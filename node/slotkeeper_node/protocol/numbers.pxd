from libc.stdint cimport int64_t


cdef bint read_integer(const char* text, Py_ssize_t length, int64_t* result) noexcept
cpdef bytes format_integer(int64_t number)
cpdef bytes format_float(double number)
