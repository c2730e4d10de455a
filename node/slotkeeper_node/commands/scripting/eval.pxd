cimport cython

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.scripting.scripts cimport Script, Scripts


@cython.final
cdef class ScriptCommands:
    cdef public Scripts _scripts
    cdef public object _runner
