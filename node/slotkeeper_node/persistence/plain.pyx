"""Collections in the plain encodings, which every snapshot written here uses. No element becomes an object."""

from libc.math cimport isnan
from libc.stdint cimport uint64_t

from slotkeeper_node.persistence.reader cimport Reader
from slotkeeper_node.store.pack cimport Span
from slotkeeper_node.store.value cimport Value

from slotkeeper_node.persistence.errors import RdbError
from slotkeeper_node.store.hash import Hash
from slotkeeper_node.store.list import List
from slotkeeper_node.store.set import Set
from slotkeeper_node.store.sorted_set import SortedSet

cdef enum:
    BATCH = 128

# What follows each member.
cdef enum Companion:
    NOTHING, STRING, SCORE


def read_list(Reader reader not None):
    return fill(List.__new__(List), reader, NOTHING)


def read_set(Reader reader not None):
    return fill(Set.__new__(Set), reader, NOTHING)


def read_hash(Reader reader not None):
    return fill(Hash.__new__(Hash), reader, STRING)


def read_sorted_set(Reader reader not None):
    return fill(SortedSet.__new__(SortedSet), reader, SCORE)


cdef Value fill(Value value, Reader reader, Companion companion):
    cdef uint64_t count = reader.length(), remaining = count
    while remaining > BATCH:
        read_batch(value, reader, companion, BATCH)
        remaining -= BATCH
    read_batch(value, reader, companion, remaining)
    if <uint64_t>len(value) != count:
        raise RdbError(f"a {value.type_name} holds a member twice")
    return value if count else None


cdef int read_batch(Value value, Reader reader, Companion companion, int members) except -1:
    cdef Span[2 * BATCH] items
    cdef double[BATCH] scores
    cdef list owners = []
    cdef int index, count = 0
    for index in range(members):
        items[count] = reader.lend_string(owners)
        if companion == STRING:
            items[count + 1] = reader.lend_string(owners)
        elif companion == SCORE:
            scores[index] = reader.binary_float()
            if isnan(scores[index]):
                raise RdbError("a score is not a number")
            items[count + 1] = Span(<char*>&scores[index], sizeof(double))
        count += 1 if companion == NOTHING else 2
    return value.load(items, count)
