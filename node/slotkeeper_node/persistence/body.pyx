"""Writes a snapshot's keys: all at once, or bit by bit while clients go on changing them.

For the second, each database starts a new generation. An entry of an older one has not been written yet, and
has not changed either, because it is written before anyone gets hold of it. So at any moment a forked process
can finish the snapshot by writing the older entries.
"""

from cpython.ref cimport PyObject
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

cimport cython

from slotkeeper_node.persistence.writer cimport Writer
from slotkeeper_node.store.access cimport Access
from slotkeeper_node.store.database cimport Database
from slotkeeper_node.store.keyspace cimport Keeper, Keyspace, value_in
from slotkeeper_node.store.table cimport Entry, Table, entry_size, key_bytes, key_of, value_of

from slotkeeper_node.persistence.codes import Opcode, ValueType
from slotkeeper_node.persistence.errors import SnapshotError

cdef extern from *:
    void __builtin_prefetch(const void*)

cdef extern from "Python.h":
    ctypedef struct PyTypeObject:
        size_t tp_basicsize

    PyTypeObject* Py_TYPE(PyObject*)
    bint PyType_IS_GC(PyTypeObject*)
    void Py_SET_REFCNT(PyObject*, Py_ssize_t)

cdef enum:
    # Entries are scattered, so waiting for memory is most of a save unless they are asked for ahead.
    BUCKETS_AHEAD = 16
    NEVER_FREED = 1 << 29
    # Weight stands for the time that writing takes: a unit for each byte, and more for each element.
    ELEMENT_WEIGHT = 64
    BUCKET_WEIGHT = 8
    STEP_WEIGHT = 32 * 1024
    HEAVIEST_KEY = 1024 * 1024
    TURN_ALLOWANCE = 4 * HEAVIEST_KEY

cdef uint64_t stand_in[16]

cdef uint8_t STRING = ValueType.STRING
cdef uint8_t SELECT_DB = Opcode.SELECT_DB
cdef uint8_t RESIZE_DB = Opcode.RESIZE_DB
cdef uint8_t DEADLINE_MS = Opcode.DEADLINE_MS
cdef uint8_t IDLE = Opcode.IDLE
cdef uint8_t FREQUENCY = Opcode.FREQUENCY


@cython.final
cdef class Body:
    cdef readonly Writer writer
    cdef object write_value
    cdef bint with_use
    cdef list sections
    cdef int selected
    cdef bint watching
    cdef object on_too_heavy
    cdef object on_error
    cdef int64_t allowance

    def __init__(self, Writer writer not None, databases, write_value, bint with_use):
        self.writer = writer
        self.write_value = write_value
        self.with_use = with_use
        self.sections = [Section(database) for database in databases if len(database)]
        self.selected = -1

    @property
    def unwritten(self):
        return sum([(<Section>section).unwritten for section in self.sections])

    def write_rest(self, after_each):
        for section in self.sections:
            (<Section>section).write_rest(self, after_each)
        if self.unwritten:
            raise SnapshotError(f"its count of keys is off by {self.unwritten}")

    def watch(self, on_too_heavy, on_error):
        cdef Section section
        self.watching, self.on_too_heavy, self.on_error = True, on_too_heavy, on_error
        self.renew_allowance()
        for section in self.sections:
            section.body = self
            section.keyspace.generation += 1
            section.keyspace.keeper = section

    def unwatch(self):
        cdef Section section
        for section in self.sections:
            section.keyspace.keeper = None
            section.body = None
        self.sections = []

    def write_some(self):
        cdef Section section
        for section in self.sections:
            if section.unwritten > section.too_heavy:
                section.write_some(self)
                return True
        return False

    def renew_allowance(self):
        self.allowance = TURN_ALLOWANCE


@cython.final
cdef class Section(Keeper):
    """One database's part. It holds on to the keys themselves, which FLUSHDB and SWAPDB part from their database."""

    cdef Keyspace keyspace
    cdef Access access
    cdef Body body  # while it watches
    cdef int index
    cdef int64_t key_count, volatile_count, unwritten
    # Where the walk has got to, and how many keys it has passed over in this round.
    cdef int slot
    cdef uint32_t bucket
    cdef int64_t too_heavy

    def __init__(self, Database database not None):
        self.keyspace, self.access, self.index = database.keyspace, database.access, database.index
        self.key_count = self.unwritten = len(database)
        self.volatile_count = database.volatile_count

    cdef int write_rest(self, Body body, after_each) except -1:
        cdef Table* table
        cdef Entry* entry
        cdef uint32_t bucket
        cdef int slot
        for slot in range(self.keyspace.table_count if self.unwritten else 0):
            table = self.keyspace.tables + slot
            for bucket in range(table.bucket_count):
                prefetch_ahead(table, bucket)
                entry = table.buckets[bucket]
                while entry != NULL:
                    if not body.watching or entry.generation != self.keyspace.generation:
                        self.write(body, entry, untouched_value(entry) if entry.boxed else None)
                        if after_each is not None:
                            after_each()
                    entry = entry.next
        return 0

    cdef int write_some(self, Body body) except -1:
        cdef int64_t spent = 0
        cdef Table* table
        while spent < STEP_WEIGHT and self.unwritten > self.too_heavy:
            spent += BUCKET_WEIGHT
            table = self.keyspace.tables + self.slot
            if self.bucket < table.bucket_count:
                prefetch_ahead(table, self.bucket)
                spent += self.write_chain(body, table.buckets[self.bucket])
                self.bucket += 1
            else:
                self.slot, self.bucket = (self.slot + 1) % self.keyspace.table_count, 0
                if self.slot == 0:
                    # A table that shrank has moved some entries behind the walk.
                    self.too_heavy = 0
        return 0

    cdef int64_t write_chain(self, Body body, Entry* entry) except -1:
        cdef int64_t weight, spent = 0
        while entry != NULL:
            if entry.generation == self.keyspace.generation:
                spent += BUCKET_WEIGHT
            elif (weight := weight_of(entry)) > HEAVIEST_KEY:
                self.too_heavy += 1
            else:
                self.write_and_mark(body, entry)
                spent += weight
            entry = entry.next
        return spent

    cdef void keep(self, Entry* entry) noexcept:
        # The callbacks drop every other reference to these.
        cdef Section section = self
        cdef Body body = self.body
        cdef int64_t weight
        try:
            weight = weight_of(entry)
            body.allowance -= weight
            if weight > HEAVIEST_KEY or body.allowance < 0:
                body.on_too_heavy()
            else:
                section.write_and_mark(body, entry)
        except Exception as error:
            body.on_error(error)

    cdef int write_and_mark(self, Body body, Entry* entry) except -1:
        self.write(body, entry, value_in(entry) if entry.boxed else None)
        entry.generation = self.keyspace.generation
        return 0

    cdef int write(self, Body body, Entry* entry, boxed_value) except -1:
        cdef Writer writer = body.writer
        if body.selected != self.index:
            self.select(writer)
            body.selected = self.index
        if entry.timer:
            writer.byte(DEADLINE_MS)
            writer.integer(self.keyspace.deadline_of(entry), 8)
        if body.with_use:
            write_use(writer, self.access, entry.stamp)
        if entry.boxed:
            body.write_value(writer, boxed_value, key_bytes(entry))
        else:
            writer.byte(STRING)
            writer.put_string(key_of(entry), entry.key_length)
            writer.put_string(value_of(entry), entry.value_length)
        self.unwritten -= 1
        return 0

    cdef int select(self, Writer writer) except -1:
        writer.byte(SELECT_DB)
        writer.length(self.index)
        if self.unwritten == self.key_count:
            writer.byte(RESIZE_DB)
            writer.length(self.key_count)
            writer.length(self.volatile_count)
        return 0


cdef int64_t weight_of(Entry* entry) except -1:
    cdef int64_t weight = entry_size(entry)
    if entry.boxed:
        value = value_in(entry)
        weight += ELEMENT_WEIGHT * len(value)
        # Adding up a huge value's bytes would itself take long.
        if weight <= HEAVIEST_KEY:
            weight += value.memory_usage()
    return weight


cdef object untouched_value(Entry* entry):
    """A shallow copy to read the value through, good until the next call.

    Taking a reference to the value itself would write to its page, and in a forked process that copies the
    page. Small collections lie on nearly all of them.
    """
    cdef PyObject* value
    memcpy(&value, value_of(entry), sizeof(value))
    if PyType_IS_GC(Py_TYPE(value)) or Py_TYPE(value).tp_basicsize > sizeof(stand_in):
        return value_in(entry)
    value = <PyObject*>memcpy(stand_in, value, Py_TYPE(value).tp_basicsize)
    Py_SET_REFCNT(value, NEVER_FREED)
    return <object>value


cdef inline void prefetch_ahead(Table* table, uint32_t bucket) noexcept:
    cdef Entry* entry
    if bucket + BUCKETS_AHEAD < table.bucket_count:
        entry = table.buckets[bucket + BUCKETS_AHEAD]
        __builtin_prefetch(entry)
        __builtin_prefetch(<char*>entry + 64)
        entry = table.buckets[bucket + BUCKETS_AHEAD // 2]
        if entry != NULL:
            __builtin_prefetch(entry.next)


cdef int write_use(Writer writer, Access access, uint32_t stamp) except -1:
    if access.counts_frequency:
        writer.byte(FREQUENCY)
        return writer.byte(access.frequency(stamp))
    writer.byte(IDLE)
    return writer.length(access.idle_time(stamp) // 1000)
