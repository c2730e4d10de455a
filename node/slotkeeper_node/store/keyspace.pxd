from cpython.ref cimport PyObject
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

cimport cython

from slotkeeper_node.store.deadlines cimport Deadlines
from slotkeeper_node.store.table cimport Entry, Table, value_bytes, value_of
from slotkeeper_node.store.value cimport NO_DEADLINE

cdef enum:
    GROUP_SIZE = 128


cdef inline object value_in(Entry* entry):
    """A string's bytes are in its entry. Any other value is boxed: the entry holds a reference to it."""
    cdef PyObject* boxed
    if not entry.boxed:
        return value_bytes(entry)
    memcpy(&boxed, value_of(entry), sizeof(boxed))
    return <object>boxed


# Shown each entry of an older generation before it is used or removed, so that it can keep what the entry held.
cdef class Keeper:
    cdef void keep(self, Entry* entry) noexcept


@cython.final
cdef class Keyspace:
    cdef Table* tables
    cdef int table_count
    cdef int64_t count
    cdef int64_t group_counts[GROUP_SIZE]  # keys per 128 slots, to weigh a random pick
    cdef Deadlines deadlines
    # The names of the hashes whose fields have deadlines, each with its soonest. None until there is one.
    cdef Keyspace agenda
    cdef object garbage
    cdef uint32_t generation  # that of new entries
    cdef Keeper keeper  # or None

    cdef Table* table_for(self, bytes key) noexcept
    cdef Entry* find(self, bytes key) noexcept
    cdef Entry* add(self, bytes key, size_t value_length) except NULL
    cdef Entry* resize(self, Entry* entry, size_t value_length) except NULL
    cdef Entry* assign(self, Entry* entry, bytes key, object value) except NULL
    cdef int remove(self, Entry* entry) except -1
    cdef int put_on_agenda(self, bytes key, int64_t deadline) except -1
    cdef Table* random_table(self) noexcept
    cdef Entry* random_entry(self) noexcept
    cdef Entry* scan_step(self, uint64_t* cursor) noexcept
    cpdef bint dismantle(self, Py_ssize_t budget) except -1

    cdef Table* table_of(self, Entry* entry) noexcept
    cdef int remove_from(self, Table* table, Entry* entry) except -1
    cdef int unbox(self, Entry* entry) except -1

    cdef inline void show_keeper(self, Entry* entry) noexcept:
        if self.keeper is not None and entry != NULL and entry.generation != self.generation:
            self.keeper.keep(entry)

    cdef inline int64_t agenda_count(self) noexcept:
        return 0 if self.agenda is None else self.agenda.count

    cdef inline int64_t deadline_of(self, Entry* entry) noexcept:
        return self.deadlines.timers[entry.timer].deadline if entry.timer else NO_DEADLINE
