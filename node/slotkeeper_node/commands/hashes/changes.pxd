from slotkeeper_node.dispatch.client cimport Client

cpdef list take_deadlines(Client client, bytes key, value, fields)
cpdef delete_fields(Client client, bytes key, value, fields)
cpdef propagate_deadlines(Client client, bytes key, value, fields)
