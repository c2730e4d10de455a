from slotkeeper_node.dispatch.client cimport Client
