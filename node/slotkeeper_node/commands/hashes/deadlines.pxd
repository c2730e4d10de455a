from slotkeeper_node.commands.hashes.access cimport to_change, to_fill, to_read
from slotkeeper_node.commands.hashes.arguments cimport (
    Options, parse_condition_and_fields, parse_field_deadline, parse_fields
)
from slotkeeper_node.commands.hashes.changes cimport (
    delete_fields, give_deadline, has_passed, propagate_deadlines, take_deadlines
)
from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.store.hash cimport Hash

cpdef list _expire(Client client, bytes key, bytes unit, bytes time, tuple words)
cpdef list _deadlines(Client client, bytes key, bytes unit, tuple words)
cpdef list _pop(Client client, bytes key, Hash value, tuple fields)
