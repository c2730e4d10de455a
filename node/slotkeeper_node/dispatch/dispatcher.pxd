from libc.stdint cimport int64_t

cimport cython

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.dispatch.command cimport Command
from slotkeeper_node.dispatch.journal cimport Journal
from slotkeeper_node.store.access cimport Access


@cython.final
cdef class Dispatcher:
    cdef readonly object table
    cdef readonly Journal journal
    cdef readonly object waits
    cdef readonly object watches
    cdef readonly dict error_counts
    cdef public int64_t commands_processed
    cdef public int64_t errors_replied
    cdef public int64_t failed_replays

    cdef Access access
    cdef dict by_spelling
    cdef list guards
    cdef list observers
    cdef object fiber
    cdef object call_in_fiber

    cdef object execute(self, Client client, list args)
    cdef Command resolve(self, Client client, list args)
    cpdef Command admit(self, Client client, list args)
    cpdef recheck(self, Client client, Command command, list args, int stage)
    cpdef object call(self, Client client, Command command, list args)
    cdef object queue_or_call(self, Client client, Command command, list args)
    cdef object refuse(self, Client client, object error)
    cdef int observe(self, Client client, Command command, list args, int64_t microseconds) except -1
