from slotkeeper_node.protocol.buffer cimport Buffer


cdef int write_reply(Buffer out, object reply, int protocol) except -1
cdef int write_request(Buffer out, object words) except -1
