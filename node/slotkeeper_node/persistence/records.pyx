"""The loops that load and list keys. A string goes from the stream to the key table with no detour."""

cimport cython
from cpython.sequence cimport PySequence_Fast_ITEMS
from libc.stdint cimport INT32_MAX, int64_t, uint8_t, uint32_t, uint64_t

from slotkeeper_node.persistence.reader cimport Reader
from slotkeeper_node.store.access cimport Access
from slotkeeper_node.store.database cimport Database
from slotkeeper_node.store.keyspace cimport value_in
from slotkeeper_node.store.prefetch cimport BATCH_SIZE, prefetch_keys
from slotkeeper_node.store.table cimport Entry, key_bytes
from slotkeeper_node.store.value cimport NO_DEADLINE

from slotkeeper_node.persistence.codes import Opcode, ValueType
from slotkeeper_node.persistence.errors import RdbError, UnsupportedError

cdef enum:
    UNKNOWN = -1
    LARGEST_KEPT_WAITING = 64 * 1024  # bytes
    LONGEST_KEY_SHOWN = 200

cdef uint8_t STRING = ValueType.STRING
cdef uint8_t FIRST_OPCODE = min(Opcode)
cdef uint8_t DEADLINE_MS = Opcode.DEADLINE_MS
cdef uint8_t DEADLINE_SECONDS = Opcode.DEADLINE_SECONDS
cdef uint8_t IDLE = Opcode.IDLE
cdef uint8_t FREQUENCY = Opcode.FREQUENCY


# What a snapshot may say of a key besides its value.
cdef struct Details:
    int64_t deadline
    int64_t idle_seconds
    int64_t frequency


def read_records(Reader reader not None, Database database not None, read_value, after_each):
    cdef Batch batch = Batch(database)
    cdef Details details = Details(NO_DEADLINE, UNKNOWN, UNKNOWN)
    cdef int code
    cdef bytes key
    while True:
        code = reader.byte()
        if code == DEADLINE_MS:
            details.deadline = max(reader.integer(8), 0)
        elif code == DEADLINE_SECONDS:
            details.deadline = max(reader.integer(4), 0) * 1000
        elif code == IDLE:
            details.idle_seconds = min(reader.length(), <uint32_t>INT32_MAX)
        elif code == FREQUENCY:
            details.frequency = reader.byte()
        elif code >= FIRST_OPCODE:
            batch.flush()
            return code
        else:
            key = reader.string()
            try:
                value = reader.string() if code == STRING else read_value(reader, code)
            except UnsupportedError as error:
                name = repr(key[:LONGEST_KEY_SHOWN])[1:]
                raise UnsupportedError(f"the key {name} in database {database.index} is {error.problem}") from None
            if value is not None:
                batch.add(key, value, details)
            details = Details(NO_DEADLINE, UNKNOWN, UNKNOWN)
            if after_each is not None:
                after_each()


@cython.final
cdef class Batch:
    """Keys on their way to the table, where most of the time goes to cache misses that can overlap."""

    cdef Database database
    cdef list keys, values
    cdef Details[BATCH_SIZE] details

    def __init__(self, Database database):
        self.database, self.keys, self.values = database, [], []

    cdef int add(self, bytes key, value, Details details) except -1:
        self.details[len(self.keys)] = details
        self.keys.append(key)
        self.values.append(value)
        cdef Py_ssize_t copied = len(key) + (len(<bytes>value) if type(value) is bytes else 0)
        return self.flush() if len(self.keys) == BATCH_SIZE or copied > LARGEST_KEPT_WAITING else 0

    cdef int flush(self) except -1:
        prefetch_keys(self.database.keyspace, PySequence_Fast_ITEMS(self.keys), len(self.keys))
        for index in range(len(self.keys)):
            store(self.database, self.keys[index], self.values[index], self.details[index])
        self.keys, self.values = [], []
        return 0


cdef int store(Database database, bytes key, value, Details details) except -1:
    cdef Access access = database.access
    if database.keyspace.find(key) != NULL:
        raise RdbError("a key appears twice")
    cdef Entry* entry = database.keyspace.assign(NULL, key, value)
    if access.counts_frequency and details.frequency != UNKNOWN:
        entry.stamp = access.frequency_stamp(details.frequency)
    elif not access.counts_frequency and details.idle_seconds != UNKNOWN:
        entry.stamp = access.idle_stamp(details.idle_seconds * 1000)
    else:
        entry.stamp = access.first_stamp()
    if details.deadline != NO_DEADLINE:
        database.keyspace.deadlines.schedule(entry, details.deadline)
    return 0


def stored_value(Database database not None, bytes key not None):
    cdef Entry* entry = database.keyspace.find(key)
    return None if entry == NULL else value_in(entry)


def stored_keys(Database database not None):
    cdef uint64_t cursor = 0
    cdef Entry* entry
    while True:
        entry = database.keyspace.scan_step(&cursor)
        keys = []
        while entry != NULL:
            keys.append(key_bytes(entry))
            entry = entry.next
        yield from keys
        if cursor == 0:
            return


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
