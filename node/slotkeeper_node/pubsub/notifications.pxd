cimport cython

from slotkeeper_node.protocol.numbers cimport format_integer
from slotkeeper_node.pubsub.broker cimport Broker
from slotkeeper_node.store.database cimport Database


@cython.final
cdef class Notifications:
    cdef public Broker _broker
    cdef public object _journal, _access
    cdef public frozenset _letters
    cdef public dict _events
