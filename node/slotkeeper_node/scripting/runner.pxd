cimport cython

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.scripting.flags cimport Traits
from slotkeeper_node.scripting.run cimport Run, Surroundings


@cython.final
cdef class Runner:
    cdef public Run current
    cdef public object memory_limit

    cdef public Surroundings _around
    cdef public object _settings, _guard, _clients_may_retry
    cdef public bint _overdue

    cpdef run(self, lua, script, bytes name, Traits traits, Client caller, list[bytes] keys, list[bytes] args)
