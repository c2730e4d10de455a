from slotkeeper_node.commands.hashes.access cimport to_change, to_fill, to_read
from slotkeeper_node.commands.hashes.changes cimport delete_fields, propagate_deadlines
from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.protocol.numbers cimport format_integer, parse_integer
from slotkeeper_node.store.hash cimport Hash
