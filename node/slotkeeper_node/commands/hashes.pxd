from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.protocol.numbers cimport format_integer, parse_integer
