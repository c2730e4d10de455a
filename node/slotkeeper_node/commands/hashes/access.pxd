from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.store.database cimport Database

cpdef to_read(Client client, bytes key)
cpdef readable(Database db, value)
cpdef to_change(Client client, bytes key, fields)
cpdef to_fill(Client client, bytes key, tuple flat)
