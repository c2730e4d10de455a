"""One numbered database, as commands see it: typed values, and keys that are gone once they expire."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport INT64_MAX, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from slotkeeper_node.store.deadlines cimport Deadlines, Timer
from slotkeeper_node.store.keyspace cimport value_in
from slotkeeper_node.store.memory cimport block_size
from slotkeeper_node.store.table cimport Table, entry_size, key_bytes, random_below, value_bytes, value_of
from slotkeeper_node.store.value cimport NO_DEADLINE, Value

from slotkeeper_node.protocol.errors import WRONG_TYPE, CommandError

cdef enum:
    # A replica may hold nothing but expired keys, and may not delete them.
    MOST_RANDOM_TRIES = 100
    BUCKETS_PER_SCANNED_KEY = 10
    TTL_SAMPLES = 64
    DRAWN_AT_ONCE = 6
    MILLISECONDS_PUT_OFF = 100

cdef extern from *:
    void __builtin_prefetch(const void*)


@cython.final
cdef class Database:
    def __init__(self, int index, Access access not None, Keyspace keyspace not None):
        self.index = index
        self.access = access
        self.keyspace = keyspace

    def __len__(self):
        return self.keyspace.count

    # ---- Finding a key

    cdef inline bint has_expired(self, Entry* entry) noexcept:
        return entry.timer and self.keyspace.deadline_of(entry) < self.access.now and not self.access.replaying

    cdef int expire(self, Entry* entry, bytes key) except -1:
        self.keyspace.remove(entry)
        if self.access.on_expired is not None:
            self.access.on_expired(self, key)
        return 0

    cdef Entry* live_entry(self, bytes key) except? NULL:
        cdef Entry* entry = self.keyspace.find(key)
        if entry == NULL or not self.has_expired(entry):
            return entry
        if self.access.writing or not (self.access.following or self.access.paused):
            self.expire(entry, key)
        return NULL

    cdef Entry* use(self, bytes key, bint touch) except? NULL:
        cdef Entry* entry = self.live_entry(key)
        if entry != NULL:
            if touch and not self.access.stamps_frozen:
                entry.stamp = self.access.next_stamp(entry.stamp)
            self.access.hits += not self.access.writing
        elif not self.access.writing:
            self.access.misses += 1
            if self.access.on_missed is not None:
                self.access.on_missed(self, key)
        return entry

    cdef Entry* use_string(self, bytes key) except? NULL:
        cdef Entry* entry = self.use(key, True)
        if entry != NULL and entry.boxed:
            raise CommandError(WRONG_TYPE)
        return entry

    def __contains__(self, bytes key not None):
        cdef Entry* entry = self.keyspace.find(key)
        return entry != NULL and not self.has_expired(entry)

    cpdef bint exists(self, bytes key, bint touch=False) except -1:
        return self.use(key, touch) != NULL

    cpdef get(self, bytes key, bint touch=True):
        cdef Entry* entry = self.use(key, touch)
        return None if entry == NULL else value_in(entry)

    cpdef get_string(self, bytes key):
        cdef Entry* entry = self.use_string(key)
        return None if entry == NULL else value_bytes(entry)

    cpdef get_as(self, bytes key, type kind):
        cdef Entry* entry = self.use(key, True)
        return None if entry == NULL else checked_value(entry, kind)

    cpdef get_or_create(self, bytes key, type kind):
        cdef Entry* entry = self.use(key, True)
        if entry != NULL:
            return checked_value(entry, kind)
        value = kind()
        self.set(key, value)
        return value

    def type_name(self, bytes key not None):
        cdef Entry* entry = self.keyspace.find(key)
        if entry == NULL or self.has_expired(entry):
            return "none"
        return value_in(entry).type_name if entry.boxed else "string"

    # ---- Changing a key

    cdef Entry* put(self, Entry* entry, bytes key, object value) except NULL:
        if entry != NULL:
            if not self.access.stamps_frozen:
                entry.stamp = self.access.next_stamp(entry.stamp)
            return self.keyspace.assign(entry, key, value)
        entry = self.keyspace.assign(NULL, key, value)
        entry.stamp = self.access.first_stamp()
        if self.access.on_created is not None:
            self.access.on_created(self, key)
        return entry

    cpdef set(self, bytes key, value, deadline=None, bint keep_deadline=False):
        cdef Entry* entry = self.keyspace.find(key)
        if entry != NULL and self.has_expired(entry):
            self.expire(entry, key)
            entry = NULL
        entry = self.put(entry, key, value)
        if deadline is not None:
            self.keyspace.deadlines.schedule(entry, max(<int64_t>deadline, 0))
        elif entry.timer and not keep_deadline:
            self.keyspace.deadlines.cancel(entry)

    cpdef bint delete(self, bytes key) except -1:
        cdef Entry* entry = self.keyspace.find(key)
        if entry == NULL:
            return False
        if self.has_expired(entry):
            self.expire(entry, key)
            return False
        self.keyspace.remove(entry)
        return True

    # ---- Parts of a string, at a cost that does not depend on its length

    def string_length(self, bytes key not None):
        cdef Entry* entry = self.use_string(key)
        return None if entry == NULL else entry.value_length

    def read_range(self, bytes key not None, size_t start, size_t stop):
        cdef Entry* entry = self.keyspace.find(key)
        if entry == NULL or entry.boxed or self.has_expired(entry):
            return b""
        stop = min(stop, entry.value_length)
        return PyBytes_FromStringAndSize(value_of(entry) + start, stop - start) if start < stop else b""

    def write_range(self, bytes key not None, uint32_t offset, bytes data not None):
        cdef Entry* entry = self.use_string(key)
        if entry == NULL:
            self.set(key, b"")
            entry = self.keyspace.find(key)
        cdef size_t old_length = entry.value_length
        entry = self.keyspace.resize(entry, max(old_length, <size_t>offset + len(data)))
        if offset > old_length:
            memset(value_of(entry) + old_length, 0, offset - old_length)
        memcpy(value_of(entry) + offset, <const char*>data, len(data))
        return entry.value_length

    # ---- Expiry

    cpdef deadline(self, bytes key):
        cdef Entry* entry = self.keyspace.find(key)
        return self.keyspace.deadline_of(entry) if entry != NULL and entry.timer else None

    cpdef set_deadline(self, bytes key, deadline):
        cdef Entry* entry = existing(self.keyspace, key)
        if deadline is None:
            self.keyspace.deadlines.cancel(entry)
        else:
            self.keyspace.deadlines.schedule(entry, max(<int64_t>deadline, 0))

    @property
    def volatile_count(self):
        return self.keyspace.deadlines.count

    def average_ttl(self):
        cdef Deadlines deadlines = self.keyspace.deadlines
        cdef double total = 0
        if deadlines.count == 0:
            return 0
        for _ in range(TTL_SAMPLES):
            total += max(deadlines.timers[1 + random_below(deadlines.count)].deadline - self.access.now, 0)
        return int(total / TTL_SAMPLES)

    def estimate_expired(self):
        cdef Deadlines deadlines = self.keyspace.deadlines
        cdef uint64_t place, sample, samples = min(deadlines.count, <uint32_t>TTL_SAMPLES), expired = 0
        for sample in range(samples):
            place = 1 + (2 * sample + 1) * deadlines.count // (2 * samples)
            expired += deadlines.timers[place].deadline < self.access.now
        return expired * deadlines.count // samples if samples else 0

    def soonest_to_expire(self):
        cdef Deadlines deadlines = self.keyspace.deadlines
        return (deadlines.timers[1].deadline, key_bytes(deadlines.timers[1].entry)) if deadlines.count else None

    def expire_due(self, Py_ssize_t budget):
        cdef Deadlines deadlines = self.keyspace.deadlines
        cdef Py_ssize_t expired = 0
        while expired < budget and deadlines.count and self.has_expired(deadlines.timers[1].entry):
            self.expire(deadlines.timers[1].entry, key_bytes(deadlines.timers[1].entry))
            expired += 1
        return expired

    # ---- Expiry of a hash's fields

    @property
    def perishable_count(self):
        return self.keyspace.agenda_count()

    cpdef bint has_expired_fields(self, value) except -1:
        if self.keyspace.agenda is None or self.access.replaying:
            return False
        return NO_DEADLINE != (<Value?>value).soonest_deadline() < self.access.now

    cpdef review_fields(self, bytes key, value):
        cdef int64_t soonest = (<Value?>value).soonest_deadline()
        if soonest != NO_DEADLINE or self.keyspace.agenda_count():
            self.keyspace.put_on_agenda(key, soonest)

    def may_expire_fields(self, bytes key not None):
        if self.access.writing:
            return True
        in_flight = self.access.in_flight is not None and key in self.access.in_flight
        return not (self.access.following or self.access.paused or in_flight)

    def expire_fields(self, bytes key not None, value, list fields not None):
        value.remove(fields)
        self.review_fields(key, value)
        if len(value) == 0:
            self.keyspace.remove(existing(self.keyspace, key))
        if self.access.on_fields_expired is not None:
            self.access.on_fields_expired(self, key, fields)

    def expire_due_fields(self, Py_ssize_t budget):
        cdef Keyspace agenda = self.keyspace.agenda
        cdef Py_ssize_t done = 0
        cdef Entry* entry
        while done < budget and self.keyspace.agenda_count() and agenda.deadlines.timers[1].deadline < self.access.now:
            key = key_bytes(agenda.deadlines.timers[1].entry)
            entry = self.live_entry(key) if self.may_expire_fields(key) else NULL
            fields = value_in(entry).expired(self.access.now, budget - done) if entry != NULL else ()
            if fields:
                self.expire_fields(key, value_in(entry), fields)
            elif entry != NULL:
                self.review_fields(key, value_in(entry))
            elif agenda.find(key) != NULL:
                self.keyspace.put_on_agenda(key, self.access.now + MILLISECONDS_PUT_OFF)
            done += len(fields) or 1
        return done

    # ---- Records of use

    def idle_time(self, bytes key not None):
        return self.access.idle_time(existing(self.keyspace, key).stamp)

    def set_idle_time(self, bytes key not None, int64_t milliseconds):
        if not self.access.counts_frequency:
            existing(self.keyspace, key).stamp = self.access.idle_stamp(milliseconds)

    def frequency(self, bytes key not None):
        return self.access.frequency(existing(self.keyspace, key).stamp)

    def set_frequency(self, bytes key not None, unsigned char frequency):
        if self.access.counts_frequency:
            existing(self.keyspace, key).stamp = self.access.frequency_stamp(frequency)

    def memory_usage(self, bytes key not None):
        cdef Entry* entry = existing(self.keyspace, key)
        size = block_size(entry_size(entry)) + sizeof(Entry*)
        if entry.boxed:
            value = value_in(entry)
            size += block_size(type(value).__basicsize__) + value.memory_usage()
        return size

    @property
    def table_overhead(self):
        return self.keyspace.count * (sizeof(Entry) + sizeof(Entry*))

    @property
    def deadline_overhead(self):
        return self.keyspace.deadlines.capacity * sizeof(Timer)

    cpdef coldest(self, int samples, bint volatile_only):
        cdef Deadlines deadlines = self.keyspace.deadlines
        cdef Entry* drawn[DRAWN_AT_ONCE]
        cdef Entry* entry
        cdef Entry* coldest = NULL
        cdef int64_t warmth, least_warmth = INT64_MAX
        cdef int index
        cdef bint by_chains = samples > 1 and not volatile_only
        if (deadlines.count if volatile_only else self.keyspace.count) == 0:
            return None
        while samples > 0 or coldest == NULL:
            if by_chains:
                draw_chains(self.keyspace, drawn)
            elif volatile_only:
                drawn[0] = deadlines.timers[1 + random_below(deadlines.count)].entry
            else:
                drawn[0] = self.keyspace.random_entry()
            for index in range(DRAWN_AT_ONCE if by_chains else 1):
                entry = drawn[index]
                while entry != NULL:
                    if self.access.counts_frequency:
                        warmth = self.access.frequency(entry.stamp)
                    else:
                        warmth = -self.access.idle_time(entry.stamp)
                    if warmth < least_warmth:
                        coldest, least_warmth = entry, warmth
                    entry, samples = entry.next if by_chains else NULL, samples - 1
        return least_warmth, key_bytes(coldest)

    # ---- Listing keys

    def delete_if_expired(self, bytes key not None):
        self.live_entry(key)

    def random_key(self):
        cdef bytes key = None
        for _ in range(MOST_RANDOM_TRIES):
            if self.keyspace.count == 0:
                return None
            key = key_bytes(self.keyspace.random_entry())
            if self.live_entry(key) != NULL:
                return key
        return key if self.keyspace.count else None

    def scan(self, uint64_t cursor, int64_t count, list expired=None):
        cdef list keys = []
        cdef int64_t steps = 0
        cdef Entry* entry
        while True:
            entry = self.keyspace.scan_step(&cursor)
            while entry != NULL:
                if not self.has_expired(entry):
                    keys.append(key_bytes(entry))
                elif expired is not None:
                    expired.append(key_bytes(entry))
                entry = entry.next
            steps += 1
            if cursor == 0 or len(keys) >= count or steps // BUCKETS_PER_SCANNED_KEY >= count:
                return cursor, keys

    def count_in_slot(self, int slot):
        return slot_table(self.keyspace, slot).count

    def keys_in_slot(self, int slot, int64_t count):
        cdef Table* table = slot_table(self.keyspace, slot)
        cdef list keys = []
        cdef Entry* entry
        cdef uint32_t bucket
        if table.count == 0:
            return keys
        # A migration deletes what it was given. Starting at the front each time would be quadratic.
        cdef uint32_t first = random_below(table.bucket_count) if count < table.count else 0
        for bucket in range(table.bucket_count):
            entry = table.buckets[(first + bucket) % table.bucket_count]
            while entry != NULL:
                if len(keys) >= count:
                    return keys
                keys.append(key_bytes(entry))
                entry = entry.next
        return keys


cdef void draw_chains(Keyspace keyspace, Entry** chains) noexcept:
    """Whole buckets, so that every key has the same chance and the cache misses overlap."""
    cdef Table* table
    for index in range(DRAWN_AT_ONCE):
        table = keyspace.random_table()
        chains[index] = table.buckets[random_below(table.bucket_count)]
        __builtin_prefetch(chains[index])


cdef inline object checked_value(Entry* entry, type kind):
    if entry.boxed:
        value = value_in(entry)
        if type(value) is kind:
            return value
    raise CommandError(WRONG_TYPE)


cdef Entry* existing(Keyspace keyspace, bytes key) except NULL:
    cdef Entry* entry = keyspace.find(key)
    if entry == NULL:
        raise KeyError(key)
    return entry


cdef Table* slot_table(Keyspace keyspace, int slot) except NULL:
    if not 0 <= slot < keyspace.table_count:
        raise IndexError(f"this database has no slot {slot}")
    return keyspace.tables + slot
