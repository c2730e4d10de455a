from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.protocol.numbers cimport parse_integer
