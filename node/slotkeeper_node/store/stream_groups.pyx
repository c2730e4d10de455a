"""Consumer groups: who was given which entries of a stream, and has yet to acknowledge them."""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove

from slotkeeper_node.store.memory cimport charge
from slotkeeper_node.store.stream_id cimport Id, is_before, join, split, text_of

cdef enum:
    LONGEST_RUN = 64
    # Resident bytes, as measured on CPython 3.11.
    GROUP_SIZE = 1500
    CONSUMER_SIZE = 1400
    DELIVERY_SIZE = 112


@cython.final
@cython.no_gc
cdef class Delivery:
    cdef Id id
    # A name and not a Consumer: a reference cycle would keep a deleted stream in memory.
    cdef readonly bytes consumer
    cdef readonly int64_t time
    cdef readonly int64_t count

    @property
    def entry_id(self):
        return join(self.id)

    @property
    def id_text(self):
        return text_of(self.id)


@cython.final
cdef class Run:
    """Some deliveries in order. Their IDs stand side by side, so that a search touches little memory."""

    cdef list deliveries
    cdef int length
    cdef Id[LONGEST_RUN] ids

    def __cinit__(self):
        self.deliveries = []

    cdef inline bint ends_before(self, Id id) noexcept:
        return is_before(self.ids[self.length - 1], id)

    cdef int count_before(self, Id id) noexcept:
        cdef int middle, low = 0, high = self.length
        while low < high:
            middle = (low + high) // 2
            if is_before(self.ids[middle], id):
                low = middle + 1
            else:
                high = middle
        return low

    cdef int insert(self, int index, Delivery delivery) except -1:
        self.deliveries.insert(index, delivery)
        memmove(self.ids + index + 1, self.ids + index, (self.length - index) * sizeof(Id))
        self.ids[index] = delivery.id
        self.length += 1
        return 0

    cdef int remove(self, int index) except -1:
        del self.deliveries[index]
        self.length -= 1
        memmove(self.ids + index, self.ids + index + 1, (self.length - index) * sizeof(Id))
        return 0

    cdef int move_to(self, Run other, int first) except -1:
        """Those from `first` on go to the end of `other`, which has room."""
        other.deliveries += self.deliveries[first:]
        memcpy(other.ids + other.length, self.ids + first, (self.length - first) * sizeof(Id))
        del self.deliveries[first:]
        other.length, self.length = len(other.deliveries), first
        return 0


@cython.final
cdef class Pending:
    cdef list runs  # none is empty
    cdef Py_ssize_t length

    def __cinit__(self):
        self.runs = []

    def __len__(self):
        return self.length

    def __iter__(self):
        return self.starting_at(0)

    def get(self, entry_id):
        cdef Id id = split(entry_id)
        cdef Py_ssize_t number = self.run_for(id)
        if number == len(self.runs):
            return None
        cdef int index = self.run(number).count_before(id)
        return None if is_before(id, self.run(number).ids[index]) else self.run(number).deliveries[index]

    @property
    def last(self):
        return self.run(-1).deliveries[-1]

    def starting_at(self, entry_id):
        cdef Id id = split(entry_id)
        cdef Py_ssize_t number = self.run_for(id)
        while number < len(self.runs):
            yield from self.run(number).deliveries[self.run(number).count_before(id) :]
            number += 1

    def rows(self, start, end, Py_ssize_t count, now, least_idle):
        cdef Id last = split(end)
        cdef Delivery delivery
        cdef list found = []
        for delivery in self.starting_at(start):
            if len(found) == count or is_before(last, delivery.id):
                break
            idle = now - delivery.time
            if not least_idle or idle >= least_idle:
                found.append((text_of(delivery.id), delivery.consumer, max(idle, 0), delivery.count))
        return found

    cdef inline Run run(self, Py_ssize_t number):
        return <Run>self.runs[number]

    cdef Py_ssize_t run_for(self, Id id) except -1:
        """The first that does not end before `id`, or else the number of runs."""
        cdef Py_ssize_t middle, low = 0, high = len(self.runs)
        if high == 0 or self.run(-1).ends_before(id):
            return high
        while low < high:
            middle = (low + high) // 2
            if self.run(middle).ends_before(id):
                low = middle + 1
            else:
                high = middle
        return low

    cdef int add(self, Delivery delivery) except -1:
        """Its ID must not be there yet."""
        cdef Py_ssize_t number = self.run_for(delivery.id)
        if number == len(self.runs) and (number == 0 or self.run(-1).length == LONGEST_RUN):
            self.runs.append(Run.__new__(Run))
        cdef Run run = self.run(min(number, len(self.runs) - 1))
        if run.length == LONGEST_RUN:
            self.runs.insert(number + 1, Run.__new__(Run))
            run.move_to(self.run(number + 1), LONGEST_RUN // 2)
            return self.add(delivery)
        self.length += 1
        return run.insert(run.count_before(delivery.id), delivery)

    cdef Delivery take(self, Id id):
        cdef Py_ssize_t number = self.run_for(id)
        if number == len(self.runs):
            return None
        cdef Run run = self.run(number)
        cdef int index = run.count_before(id)
        if is_before(id, run.ids[index]):
            return None
        cdef Delivery delivery = run.deliveries[index]
        run.remove(index)
        self.length -= 1
        # What is never acknowledged would otherwise keep a run each.
        if number and self.run(number - 1).length + run.length <= LONGEST_RUN // 2:
            run.move_to(self.run(number - 1), 0)
        if run.length == 0:
            del self.runs[number]
        return delivery


@cython.final
cdef class Consumer:
    cdef readonly bytes name
    cdef public int64_t seen_time
    cdef public int64_t active_time
    cdef readonly Pending pending

    def __init__(self, bytes name not None, int64_t seen_time, int64_t active_time):
        self.name, self.seen_time, self.active_time, self.pending = name, seen_time, active_time, Pending()


@cython.final
cdef class Group:
    cdef public object last_id
    cdef public object entries_read
    cdef readonly Pending pending
    cdef readonly dict consumers
    cdef readonly int64_t memory_usage

    def __init__(self, last_id, entries_read):
        self.last_id, self.entries_read = last_id, entries_read
        self.pending, self.consumers = Pending(), {}
        self.count_memory(GROUP_SIZE)

    def __dealloc__(self):
        charge(-self.memory_usage)

    def add_consumer(self, bytes name not None, seen_time, active_time=-1):
        self.remove_consumer(name)
        consumer = self.consumers[name] = Consumer(name, seen_time, active_time)
        self.count_memory(CONSUMER_SIZE + len(name))
        return consumer

    cpdef remove_consumer(self, bytes name):
        cdef Consumer consumer = self.consumers.pop(name, None)
        cdef Delivery delivery
        if consumer is None:
            return None
        for delivery in consumer.pending:
            self.pending.take(delivery.id)
        self.count_memory(-CONSUMER_SIZE - len(name) - DELIVERY_SIZE * consumer.pending.length)
        return consumer.pending.length

    def deliver(self, entry_id, Consumer consumer not None, int64_t time, int64_t count):
        return self.assign(split(entry_id), consumer, time, count)

    def acknowledge(self, entry_id):
        return self.forget(split(entry_id))

    def copy(self):
        cdef Group twin = Group(self.last_id, self.entries_read)
        cdef Delivery delivery
        for consumer in self.consumers.values():
            twin.add_consumer(consumer.name, consumer.seen_time, consumer.active_time)
        for delivery in self.pending:
            twin.assign(delivery.id, twin.consumers[delivery.consumer], delivery.time, delivery.count)
        return twin

    def dismantle(self, Py_ssize_t budget):
        for _ in range(min(budget, self.pending.length)):
            self.forget((<Delivery>self.pending.last).id)
        return self.pending.length == 0

    cdef Delivery assign(self, Id id, Consumer consumer, int64_t time, int64_t count):
        cdef Delivery delivery = Delivery.__new__(Delivery)
        delivery.id, delivery.consumer, delivery.time, delivery.count = id, consumer.name, time, count
        self.forget(id)
        self.pending.add(delivery)
        consumer.pending.add(delivery)
        self.count_memory(DELIVERY_SIZE)
        return delivery

    cdef bint forget(self, Id id) except -1:
        cdef Delivery delivery = self.pending.take(id)
        if delivery is None:
            return False
        (<Consumer>self.consumers[delivery.consumer]).pending.take(id)
        self.count_memory(-DELIVERY_SIZE)
        return True

    cdef void count_memory(self, int64_t size) noexcept:
        self.memory_usage += size
        charge(size)
