from libc.stdint cimport int64_t

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.dispatch.command cimport Command


cdef class Hook:
    cdef public bint active
    cdef object callback
    cdef int commands
    cdef int clients

    cdef inline bint concerns(self, Client client, int flags) noexcept:
        return (
            self.active
            and (self.commands == 0 or self.commands & flags)
            and (self.clients == 0 or self.clients & client.marks)
        )


cdef class Guard(Hook):
    cdef readonly int stage

    cdef int check(self, Client client, Command command, list args) except -1


cdef class Observer(Hook):
    cdef public int64_t slower_than
