"""Checks before a command and observers after it. One that does not concern a request costs no Python call."""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING

from slotkeeper_node.store.memory cimport used_memory
from slotkeeper_node.store.slots cimport SLOTS, key_slot

from slotkeeper_node.dispatch.flags import Flag, Stage

cdef int ASKING = Flag.ASKING
cdef int RUNS_TRANSACTION = Flag.RUNS_TRANSACTION


class Postponed(Exception):
    def __init__(self, until):
        self.until = until


cdef class Hook:
    def __init__(self, callback, int commands, int clients, bint active):
        self.callback, self.commands, self.clients, self.active = callback, commands, clients, active


cdef class Observer(Hook):
    def __init__(self, callback, *, commands=0, clients=0, active=True, slower_than=0):
        super().__init__(callback, commands, clients, active)
        self.slower_than = slower_than


cdef class Guard(Hook):
    def __init__(self, stage, callback, *, commands=0, clients=0, active=True):
        super().__init__(callback, commands, clients, active)
        self.stage = stage

    cdef int check(self, Client client, Command command, list args) except -1:
        self.callback(client, command, args)
        return 0


@cython.final
cdef class SlotGuard(Guard):
    cdef readonly bytearray open_slots
    cdef public set importing

    def __init__(self, route):
        super().__init__(Stage.CLUSTER, route)
        self.open_slots = bytearray(SLOTS)
        self.importing = set()

    cdef int check(self, Client client, Command command, list args) except -1:
        if command.keys_move:
            keys = command.keys(args)
            if not keys or self.all_open(keys, 0, len(keys), 1):
                return 0
        elif command.first_key:
            stop = command.last_key + 1 + (len(args) if command.last_key < 0 else 0)
            if self.all_open(args, command.first_key, min(stop, len(args)), command.key_step):
                return 0
            if command.flags & ASKING and key_slot(args[command.first_key]) in self.importing:
                return 0
        elif not command.flags & RUNS_TRANSACTION:
            return 0
        return Guard.check(self, client, command, args)

    cdef bint all_open(self, list words, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t step) except -1:
        if first >= stop:
            return True
        cdef int slot = key_slot(words[first])
        while first + step < stop:
            first += step
            if key_slot(words[first]) != slot:
                return False
        return len(self.open_slots) == SLOTS and PyByteArray_AS_STRING(self.open_slots)[slot] != 0


@cython.final
cdef class MemoryGuard(Guard):
    cdef public int64_t limit

    def __init__(self, make_room):
        super().__init__(Stage.MEMORY, make_room, active=False)

    cdef int check(self, Client client, Command command, list args) except -1:
        return Guard.check(self, client, command, args) if used_memory() > self.limit else 0
