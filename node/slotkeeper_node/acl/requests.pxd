cimport cython

from slotkeeper_node.config.glob cimport Matcher
from slotkeeper_node.dispatch.client cimport Client
from slotkeeper_node.dispatch.command cimport Command


cpdef find_denial(user, Command command, list[bytes] args)
cpdef lend_identity(Client caller, Client deputy)
cdef bint _plainly_allowed(root, Command command, list[bytes] args) except -1

@cython.locals(each=Matcher)
cdef bint _matches_any(list[Matcher] matchers, bytes key) except -1
