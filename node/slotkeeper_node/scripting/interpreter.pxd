cimport cython

from slotkeeper_node.scripting.lua.machine cimport Machine
from slotkeeper_node.scripting.run cimport Run


@cython.final
cdef class Interpreter:
    cdef public Machine _machine
    cdef public object _supervisor, _registrar, _start, _load, _describe

    cpdef _prepare(self, on_tick)
