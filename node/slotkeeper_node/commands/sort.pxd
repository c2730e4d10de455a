from slotkeeper_node.protocol.numbers cimport parse_float
