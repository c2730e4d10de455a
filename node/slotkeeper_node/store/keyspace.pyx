"""Where one database's keys are kept: a table per slot in a cluster, one table otherwise."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from cpython.object cimport Py_TYPE
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.stdlib cimport calloc, free

cimport slotkeeper_node.store.table as hashtable
from slotkeeper_node.store.memory cimport block_size, charge
from slotkeeper_node.store.slots cimport SLOTS, key_slot, slot_of
from slotkeeper_node.store.table cimport key_bytes, key_of, random_below
from slotkeeper_node.store.value cimport Value

cdef enum:
    LARGEST_FREED_AT_ONCE = 1024  # elements
    SLOT_BITS = 14


cdef class Keeper:
    cdef void keep(self, Entry* entry) noexcept:
        pass


@cython.final
@cython.no_gc
cdef class Keyspace:
    def __cinit__(self, bint by_slot, garbage):
        self.tables = <Table*>calloc(SLOTS if by_slot else 1, sizeof(Table))
        if self.tables == NULL:
            raise MemoryError
        self.table_count = SLOTS if by_slot else 1
        self.deadlines = Deadlines()
        self.garbage = garbage

    def __dealloc__(self):
        self.dismantle(self.count)
        free(self.tables)

    def __len__(self):
        return self.count

    cdef Table* table_for(self, bytes key) noexcept:
        return self.tables + (key_slot(key) if self.table_count > 1 else 0)

    cdef Table* table_of(self, Entry* entry) noexcept:
        return self.tables + (slot_of(key_of(entry), entry.key_length) if self.table_count > 1 else 0)

    cdef Entry* find(self, bytes key) noexcept:
        if key is None:
            return NULL
        # Python keeps the hash in the key, so a second look-up does not compute it again.
        cdef Entry* entry = hashtable.find(
            self.table_for(key), PyBytes_AS_STRING(key), PyBytes_GET_SIZE(key), <uint32_t>hash(key)
        )
        self.show_keeper(entry)
        return entry

    cdef Entry* add(self, bytes key, size_t value_length) except NULL:
        cdef size_t key_length = len(key)
        cdef Table* table = self.table_for(key)
        cdef Entry* entry = hashtable.insert(table, key, key_length, <uint32_t>hash(key), value_length)
        entry.generation = self.generation
        self.count += 1
        self.group_counts[(table - self.tables) // GROUP_SIZE] += 1
        return entry

    cdef Entry* resize(self, Entry* entry, size_t value_length) except NULL:
        if value_length != entry.value_length:
            entry = hashtable.resize_value(self.table_of(entry), entry, value_length)
            if entry.timer:
                self.deadlines.timers[entry.timer].entry = entry
        return entry

    cdef Entry* assign(self, Entry* entry, bytes key, object value) except NULL:
        """Stores `value` in `entry`, or under `key` in a new entry if that is NULL."""
        cdef bint boxed = type(value) is not bytes
        cdef PyObject* box = <PyObject*>value
        if boxed and not isinstance(value, Value):
            raise TypeError(f"{type(value).__name__} cannot be stored")
        cdef size_t length = sizeof(box) if boxed else PyBytes_GET_SIZE(value)
        if entry == NULL:
            entry = self.add(key, length)
        else:
            if entry.boxed:
                self.unbox(entry)
            entry = self.resize(entry, length)
        if boxed:
            Py_INCREF(value)
            charge(block_size(Py_TYPE(value).tp_basicsize))
            memcpy(value_of(entry), &box, length)
        else:
            memcpy(value_of(entry), PyBytes_AS_STRING(value), length)
        entry.boxed = boxed
        if boxed and (<Value>value).soonest_deadline() != NO_DEADLINE:
            self.put_on_agenda(key, (<Value>value).soonest_deadline())
        return entry

    cdef int put_on_agenda(self, bytes key, int64_t deadline) except -1:
        """NO_DEADLINE takes it off."""
        if self.agenda is None:
            self.agenda = Keyspace(False, self.garbage)
        cdef Entry* entry = self.agenda.find(key)
        if deadline == NO_DEADLINE:
            return 0 if entry == NULL else self.agenda.remove(entry)
        return self.agenda.deadlines.schedule(entry if entry != NULL else self.agenda.add(key, 0), deadline)

    cdef int unbox(self, Entry* entry) except -1:
        value = value_in(entry)
        entry.boxed = False
        Py_DECREF(value)
        charge(-<int64_t>block_size(Py_TYPE(value).tp_basicsize))
        if self.agenda_count():
            self.put_on_agenda(key_bytes(entry), NO_DEADLINE)
        if len(value) > LARGEST_FREED_AT_ONCE:
            self.garbage.append(value)
        return 0

    cdef int remove(self, Entry* entry) except -1:
        return self.remove_from(self.table_of(entry), entry)

    cdef int remove_from(self, Table* table, Entry* entry) except -1:
        self.show_keeper(entry)
        if entry.boxed:
            self.unbox(entry)
        self.deadlines.cancel(entry)
        hashtable.remove(table, entry)
        self.count -= 1
        self.group_counts[(table - self.tables) // GROUP_SIZE] -= 1
        return 0

    cdef Entry* random_entry(self) noexcept:
        return hashtable.random_entry(self.random_table()) if self.count else NULL

    cdef Table* random_table(self) noexcept:
        """In proportion to its keys, of which there must be some."""
        cdef int64_t rank = random_below(self.count)
        cdef int group = 0
        while rank >= self.group_counts[group]:
            rank -= self.group_counts[group]
            group += 1
        cdef Table* table = self.tables + group * GROUP_SIZE
        while rank >= table.count:
            rank -= table.count
            table += 1
        return table

    cdef Entry* scan_step(self, uint64_t* cursor) noexcept:
        """Like a table's, with the slot in the cursor's low bits."""
        cdef int bits = SLOT_BITS if self.table_count > 1 else 0
        cdef int slot = cursor[0] & (self.table_count - 1)
        cdef uint32_t within = <uint32_t>(cursor[0] >> bits)
        cdef Entry* chain = hashtable.scan_step(self.tables + slot, &within)
        if within == 0:
            slot += 1
            while slot < self.table_count and self.tables[slot].count == 0:
                slot += 1
        cursor[0] = <uint64_t>within << bits | slot & (self.table_count - 1)
        return chain

    cpdef bint dismantle(self, Py_ssize_t budget) except -1:
        cdef Table* table = self.tables
        while self.count and budget > 0:
            while table.count == 0:
                table += 1
            self.remove_from(table, hashtable.last_entry(table))
            budget -= 1
        return self.count == 0
