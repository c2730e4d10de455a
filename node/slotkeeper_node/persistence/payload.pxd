from slotkeeper_node.persistence.writer cimport Writer
