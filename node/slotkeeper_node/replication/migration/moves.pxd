from slotkeeper_node.store.database cimport Database
