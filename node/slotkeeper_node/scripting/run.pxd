cimport cython

from slotkeeper_node.acl.requests cimport lend_identity
from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.dispatch.command cimport Command
from slotkeeper_node.dispatch.dispatcher cimport Dispatcher
from slotkeeper_node.scripting.flags cimport Traits
from slotkeeper_node.store.slots cimport key_slot


@cython.final
cdef class Surroundings:
    cdef public Dispatcher dispatcher
    cdef public Client client
    cdef public object memory
    cdef public bint in_cluster
    cdef public bint allows_any_command


@cython.final
cdef class Run:
    cdef public Client caller, client
    cdef public bytes name
    cdef public list request
    cdef public double started
    cdef public bint is_eval, wrote
    cdef public bint killed

    cdef public Surroundings _around
    cdef public bint _replaying, _read_only, _out_of_memory, _keeps_slot
    cdef public object _slot

    cpdef call(self, list[bytes] args)
    cpdef Command _admit(self, list[bytes] args)
