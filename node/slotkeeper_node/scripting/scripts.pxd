cimport cython

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.scripting.flags cimport Traits
from slotkeeper_node.scripting.runner cimport Runner


@cython.final
cdef class Script:
    cdef public bytes sha, body
    cdef public Traits traits


@cython.final
cdef class Scripts:
    cdef public Py_ssize_t source_memory, evicted

    cdef public Runner _runner
    cdef public dict _by_sha, _compiled, _evictable
    cdef public object _interpreter

    cpdef Script find(self, bytes sha)
    cpdef run(self, Script script, Client caller, list[bytes] keys, list[bytes] args)
    cpdef _lua(self)
