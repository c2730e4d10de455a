cimport cython

from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.pubsub.broker cimport Broker


@cython.final
cdef class PubSubCommands:
    cdef public Broker _broker
    cdef public bint _clustered
