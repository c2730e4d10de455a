"""A declared command, bound to its handler, with its statistics."""

cimport cython
from cpython.list cimport PyList_GET_ITEM
from cpython.ref cimport PyObject

from slotkeeper_node.protocol.errors import wrong_arity

cdef extern from "Python.h":
    object PyObject_Vectorcall(object callable, PyObject** args, size_t count, PyObject* keywords)

cdef enum:
    MOST_STACKED_ARGUMENTS = 32


@cython.final
cdef class Command:
    def __init__(self, declaration, handler):
        self.declaration = declaration
        self.handler = handler
        self.name = declaration.name
        self.flags = declaration.flags
        self.subcommands = {}
        self.name_words = 1 + self.name.count("|")
        self.fewest_words = abs(declaration.arity)
        self.most_words = declaration.arity if declaration.arity > 0 else declaration.most_words
        self.first_key, self.last_key, self.key_step, complete = declaration.key_range
        self.keys_move = not complete

    def __repr__(self):
        return f"<Command {self.name}>"

    cpdef bint has(self, int flags) noexcept:
        return self.flags & flags != 0

    cpdef list keys(self, list args):
        if self.keys_move and self.declaration.find_keys is None:
            return [args[position] for spec in self.declaration.key_specs for position in spec.positions(args)]
        if self.keys_move:
            return [args[use.position] for use in self.declaration.key_uses(args)]
        if not self.first_key:
            return []
        return args[self.first_key : (self.last_key + 1) or None : self.key_step]

    cdef object invoke(self, object client, list args):
        cdef PyObject* arguments[1 + MOST_STACKED_ARGUMENTS]
        cdef Py_ssize_t index, count = len(args) - self.name_words
        # As in Redis, a surplus after optional arguments shows only now, and so does not doom a transaction.
        if len(args) > self.most_words:
            raise wrong_arity(self.name)
        if count > MOST_STACKED_ARGUMENTS:
            return self.handler(client, *args[self.name_words :])
        arguments[0] = <PyObject*>client
        for index in range(count):
            arguments[1 + index] = PyList_GET_ITEM(args, self.name_words + index)
        return PyObject_Vectorcall(self.handler, arguments, 1 + count, NULL)

    cdef void count_call(self, int64_t nanoseconds) noexcept:
        cdef int bucket = 0
        while nanoseconds > (<int64_t>1000 << bucket) and bucket < HISTOGRAM_SIZE - 1:
            bucket += 1
        self.durations[bucket] += 1
        self.calls += 1
        self.nanoseconds += nanoseconds

    @property
    def histogram(self):
        return self.durations

    def reset_statistics(self):
        self.calls = self.nanoseconds = self.rejected_calls = self.failed_calls = 0
        for bucket in range(HISTOGRAM_SIZE):
            self.durations[bucket] = 0
