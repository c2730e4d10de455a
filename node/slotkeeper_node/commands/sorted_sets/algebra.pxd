from slotkeeper_node.dispatch.client cimport Client


cdef double _number(double score) noexcept
cdef double _score_in(source, bytes member) except? -1
