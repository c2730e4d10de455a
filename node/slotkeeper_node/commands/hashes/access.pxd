from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.store.database cimport Database
from slotkeeper_node.store.hash cimport Hash

cpdef to_read(Client client, bytes key)
cpdef readable(Database db, Hash value)
cpdef Hash to_change(Client client, bytes key, fields)
cpdef Hash to_fill(Client client, bytes key, tuple flat)
