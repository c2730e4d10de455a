from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.dispatch.command cimport Command
