from slotkeeper_node.commands.arguments cimport keyword
from slotkeeper_node.commands.stream.trimming cimport Trim
from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.protocol.numbers cimport parse_integer
