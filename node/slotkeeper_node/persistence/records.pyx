"""The loops that save and load keys. A string goes between the key table and the stream with no detour."""

from cpython.ref cimport PyObject
from libc.stdint cimport INT32_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from slotkeeper_node.persistence.reader cimport Reader
from slotkeeper_node.persistence.writer cimport Writer
from slotkeeper_node.store.access cimport Access
from slotkeeper_node.store.database cimport Database
from slotkeeper_node.store.keyspace cimport NO_DEADLINE, Keyspace, value_in
from slotkeeper_node.store.table cimport Entry, Table, key_bytes, key_of, value_of

from slotkeeper_node.persistence.codes import Opcode, ValueType
from slotkeeper_node.persistence.errors import RdbError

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
    UNKNOWN = -1
    NEVER_FREED = 1 << 29

cdef uint64_t stand_in[16]

cdef uint8_t STRING = ValueType.STRING
cdef uint8_t FIRST_OPCODE = min(Opcode)
cdef uint8_t DEADLINE_MS = Opcode.DEADLINE_MS
cdef uint8_t DEADLINE_SECONDS = Opcode.DEADLINE_SECONDS
cdef uint8_t IDLE = Opcode.IDLE
cdef uint8_t FREQUENCY = Opcode.FREQUENCY


def write_records(Writer writer not None, Database database not None, write_value, bint with_use, after_each):
    cdef Keyspace keyspace = database.keyspace
    cdef Table* table
    cdef Entry* entry
    cdef uint32_t bucket
    cdef int slot
    for slot in range(keyspace.table_count):
        table = keyspace.tables + slot
        for bucket in range(table.bucket_count):
            prefetch_ahead(table, bucket)
            entry = table.buckets[bucket]
            while entry != NULL:
                if entry.timer:
                    writer.byte(DEADLINE_MS)
                    writer.integer(keyspace.deadline_of(entry), 8)
                if with_use:
                    write_use(writer, database.access, entry.stamp)
                if entry.boxed:
                    write_value(writer, untouched_value(entry), key_bytes(entry))
                else:
                    writer.byte(STRING)
                    writer.put_string(key_of(entry), entry.key_length)
                    writer.put_string(value_of(entry), entry.value_length)
                if after_each is not None:
                    after_each()
                entry = entry.next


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


def read_records(Reader reader not None, Database database not None, read_value, after_each):
    cdef int64_t deadline = NO_DEADLINE, idle_seconds = UNKNOWN, frequency = UNKNOWN
    cdef int code
    cdef bytes key
    while True:
        code = reader.byte()
        if code == DEADLINE_MS:
            deadline = max(reader.integer(8), 0)
        elif code == DEADLINE_SECONDS:
            deadline = max(reader.integer(4), 0) * 1000
        elif code == IDLE:
            idle_seconds = min(reader.length(), <uint32_t>INT32_MAX)
        elif code == FREQUENCY:
            frequency = reader.byte()
        elif code >= FIRST_OPCODE:
            return code
        else:
            key = reader.string()
            value = reader.string() if code == STRING else read_value(reader, code)
            if value is not None:
                store(database, key, value, deadline, idle_seconds, frequency)
            deadline, idle_seconds, frequency = NO_DEADLINE, UNKNOWN, UNKNOWN
            if after_each is not None:
                after_each()


cdef int store(
    Database database, bytes key, value, int64_t deadline, int64_t idle_seconds, int64_t frequency
) except -1:
    cdef Access access = database.access
    if database.keyspace.find(key) != NULL:
        raise RdbError("a key appears twice")
    cdef Entry* entry = database.keyspace.assign(NULL, key, value)
    if access.counts_frequency and frequency != UNKNOWN:
        entry.stamp = access.frequency_stamp(frequency)
    elif not access.counts_frequency and idle_seconds != UNKNOWN:
        entry.stamp = access.idle_stamp(idle_seconds * 1000)
    else:
        entry.stamp = access.first_stamp()
    if deadline != NO_DEADLINE:
        database.keyspace.deadlines.schedule(entry, deadline)
    return 0


def stored_value(Database database not None, bytes key not None):
    cdef Entry* entry = database.keyspace.find(key)
    return None if entry == NULL else value_in(entry)


def stored_items(Database database not None):
    cdef uint64_t cursor = 0
    cdef Entry* entry
    while True:
        entry = database.keyspace.scan_step(&cursor)
        items = []
        while entry != NULL:
            deadline = database.keyspace.deadline_of(entry) if entry.timer else None
            items.append((key_bytes(entry), value_in(entry), deadline))
            entry = entry.next
        yield from items
        if cursor == 0:
            return
