"""Visits every stored block, and moves those that lie in draining slabs.

Any write may move or free a block, so nothing keeps a block's address from one command to the next, and
neither does this pass. What is kept is a reference to a value, as by a MIGRATE. Such a value stays where it is.
"""

cimport cython
from cpython.object cimport PyObject
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy

from slotkeeper_node.store.database cimport Database
from slotkeeper_node.store.keyspace cimport Keyspace
from slotkeeper_node.store.memory cimport moved_object
from slotkeeper_node.store.table cimport CHAINS_PER_BATCH, Entry, find, key_bytes, move_entry, next_chains, value_of
from slotkeeper_node.store.value cimport Value

cdef extern from "Python.h":
    Py_ssize_t Py_REFCNT(PyObject*)

cdef enum:
    BATCHES_PER_STEP = 8


@cython.final
cdef class Compaction:
    cdef readonly int64_t keys_seen, keys_moved
    cdef list databases
    cdef bint at_agenda
    cdef int slot
    cdef uint32_t cursor
    # The values of the present database that take more than one step: each one's key, and its own cursor.
    cdef list unfinished

    def __init__(self, databases):
        self.databases, self.unfinished = list(databases), []

    def step(self):
        cdef Keyspace keyspace
        for _ in range(BATCHES_PER_STEP):
            if not self.databases:
                return False
            keyspace = (<Database>self.databases[-1]).keyspace
            if self.at_agenda and keyspace.agenda is not None:
                keyspace = keyspace.agenda
            if self.unfinished:
                self.resume_value(keyspace)
            elif keyspace.count and self.slot < keyspace.table_count:
                self.move_keys(keyspace)
            else:
                keyspace.deadlines.move()
                self.at_agenda = keyspace.agenda is not None
                if not self.at_agenda:
                    self.databases.pop()
                self.slot = self.cursor = 0
        return True

    cdef int move_keys(self, Keyspace keyspace) except -1:
        cdef Entry** chains[CHAINS_PER_BATCH]
        cdef Entry** link
        cdef Entry* entry
        cdef uint32_t rest = 0
        for index in range(next_chains(keyspace.tables + self.slot, &self.cursor, chains)):
            link = chains[index]
            while link[0] != NULL:
                entry = link[0]
                self.keys_seen += 1
                if move_entry(link):
                    self.keys_moved += 1
                    entry = link[0]
                    if entry.timer:
                        keyspace.deadlines.timers[entry.timer].entry = entry
                if entry.boxed and (rest := move_value(entry, 0)):
                    self.unfinished.append((key_bytes(entry), rest))
                link = &entry.next
        self.slot += self.cursor == 0
        return 0

    cdef int resume_value(self, Keyspace keyspace) except -1:
        cdef bytes key
        cdef uint32_t rest
        key, rest = self.unfinished.pop()
        # Past the keyspace, so that a running snapshot does not take this for a use of the key.
        cdef Entry* entry = find(keyspace.table_for(key), key, len(key), <uint32_t>hash(key))
        if entry != NULL and entry.boxed and (rest := move_value(entry, rest)):
            self.unfinished.append((key, rest))
        return 0


cdef uint32_t move_value(Entry* entry, uint32_t cursor) noexcept:
    cdef PyObject* value
    memcpy(&value, value_of(entry), sizeof(value))
    if Py_REFCNT(value) > 1:
        return 0
    cdef PyObject* successor = moved_object(value)
    if successor != value:
        memcpy(value_of(entry), &successor, sizeof(successor))
    return (<Value>successor).move_blocks(cursor)
