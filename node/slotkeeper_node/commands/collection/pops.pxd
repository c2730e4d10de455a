from slotkeeper_node.commands.arguments cimport keyword
from slotkeeper_node.dispatch.client cimport Client
