"""The loops that load and list keys. A string goes from the stream to the key table with no detour."""

from libc.stdint cimport INT32_MAX, int64_t, uint8_t, uint32_t, uint64_t

from slotkeeper_node.persistence.reader cimport Reader
from slotkeeper_node.store.access cimport Access
from slotkeeper_node.store.database cimport Database
from slotkeeper_node.store.keyspace cimport NO_DEADLINE, value_in
from slotkeeper_node.store.table cimport Entry, key_bytes

from slotkeeper_node.persistence.codes import Opcode, ValueType
from slotkeeper_node.persistence.errors import RdbError

cdef enum:
    UNKNOWN = -1

cdef uint8_t STRING = ValueType.STRING
cdef uint8_t FIRST_OPCODE = min(Opcode)
cdef uint8_t DEADLINE_MS = Opcode.DEADLINE_MS
cdef uint8_t DEADLINE_SECONDS = Opcode.DEADLINE_SECONDS
cdef uint8_t IDLE = Opcode.IDLE
cdef uint8_t FREQUENCY = Opcode.FREQUENCY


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
