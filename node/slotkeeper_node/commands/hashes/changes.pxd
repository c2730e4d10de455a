from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.store.hash cimport Hash

cpdef bint has_passed(Client client, deadline) except -1
cpdef give_deadline(Client client, bytes key, Hash value, fields, deadline)
cpdef list take_deadlines(Client client, bytes key, Hash value, fields)
cpdef delete_fields(Client client, bytes key, Hash value, fields)
cpdef propagate_deadlines(Client client, bytes key, Hash value, fields)
cpdef _propagate_deadline(Client client, bytes key, deadline, fields)
