"""The one place where replies are released.

A reply that shows data leaves only after every feed has been given the writes before it, and after every
gate (an fsync, replicas' acknowledgements) has opened that far. Other clients are not held up meanwhile.
"""

cimport cython
from posix.unistd cimport write

import asyncio
from collections import deque

cdef enum:
    LARGE_REPLY = 16 * 1024  # cheaper to send while it is still in the cache


@cython.final
cdef class Gate:
    cdef Outbox outbox
    cdef readonly int64_t sequence

    def open_through(self, int64_t sequence):
        if sequence > self.sequence:
            self.sequence = sequence
            if self.outbox.waiting:
                self.outbox.schedule()

    def remove(self):
        self.outbox.gates = [gate for gate in self.outbox.gates if gate is not self]
        self.outbox.schedule()


@cython.final
cdef class Outbox:
    def __init__(self, Journal journal not None):
        self.journal = journal
        self.gates = []
        self.due = []
        self.waiting = {}
        journal.on_backlog = self.schedule

    def add_gate(self, through=None):
        cdef Gate gate = Gate()
        self.journal.flush()
        gate.outbox, gate.sequence = self, self.journal.sequence if through is None else through
        self.gates = [*self.gates, gate]
        return gate

    def drop_held(self):
        cdef Sender sender
        self.flush()
        for sender in list(self.waiting):
            sender.close()

    @property
    def waiting_count(self):
        return len(self.waiting)

    def has_cleared(self, int64_t sequence):
        return self.cleared() >= sequence

    cdef int64_t cleared(self) noexcept:
        cdef int64_t sequence = self.journal.delivered
        for gate in self.gates:
            sequence = min(sequence, (<Gate>gate).sequence)
        return sequence

    cdef int post(self, Sender sender) except -1:
        """Replies leave together at the end of the turn: one delivery to the feeds then serves them all, and a
        process with many connections is woken once. A large one need not wait."""
        if sender.output.length >= LARGE_REPLY and self.journal.delivered == self.journal.sequence:
            return sender.release(self.cleared())
        return self.enqueue(sender)

    cdef int enqueue(self, Sender sender) except -1:
        if not sender.queued:
            sender.queued = True
            self.due.append(sender)
            self.schedule()
        return 0

    cpdef schedule(self):
        if not self.scheduled:
            self.scheduled = True
            asyncio.get_running_loop().call_soon(self.flush)

    def flush(self):
        cdef Sender sender
        self.scheduled = False
        self.journal.flush()
        cdef int64_t cleared = self.cleared()
        due, self.due = self.due, []
        due += [sender for sender in self.waiting if sender.held[0][0] <= cleared]
        for sender in due:
            sender.queued = False
            sender.release(cleared)


cdef class Sender(Client):
    """The sending half of a connection."""

    cdef int release(self, int64_t cleared) except -1:
        cdef int64_t needed = self.journal.sequence if self.shows_data else 0
        cdef bytes chunk
        cdef bint grew = self.output.length > 0
        if self.closed:
            return 0
        if self.holds:
            self.outbox.on_backlog(self)
            return 0
        if self.output.length and (needed > cleared or self.held is not None):
            if self.held is None:
                self.held = deque()
                self.outbox.waiting[self] = None
            self.held_size += self.output.length
            self.held.append((needed, self.output.take()))
        while self.held is not None and self.held[0][0] <= cleared:
            chunk = self.held.popleft()[1]
            self.held_size -= len(chunk)
            self.transmit(chunk, len(chunk))
            if not self.held:
                self.held = None
                self.outbox.waiting.pop(self, None)
        if self.output.length:
            self.transmit(self.output.data, self.output.length)
            self.output.discard(self.output.length)
        self.shows_data = False
        if self.backlogged or (grew and self.held is not None):
            self.outbox.on_backlog(self)
        if self.closing and self.held is None:
            self.transport.close()
            Client.close(self)
        return 0

    cdef int transmit(self, const char* data, Py_ssize_t length) except -1:
        """Writes straight to the socket when that cannot overtake bytes that the transport still holds."""
        cdef Py_ssize_t sent = 0
        self.bytes_sent += length
        self.outbox.bytes_sent += length
        self.outbox.writes += 1
        if self.backlogged:
            self.backlogged = self.transport.get_write_buffer_size() > 0
        if self.transport.is_closing():
            return 0
        if self.direct and not self.backlogged:
            sent = max(write(self.fd, data, length), 0)
        if sent < length:
            self.backlogged = True
            self.transport.write(data[sent:length])
        return 0

    def write(self, bytes data not None):
        if self.closed:
            return
        if self.held is not None or self.holds or self.output.length:
            self.output.append(data, len(data))
            self.outbox.enqueue(self)
        else:
            self.transmit(data, len(data))
            if self.backlogged:
                self.outbox.on_backlog(self)

    def hold_replies(self, until):
        if not (until.done() and until.result()):
            self.holds += 1
            until.add_done_callback(self.end_hold)

    def end_hold(self, until):
        self.holds -= 1
        if until.cancelled() or not until.result():
            self.close()
        else:
            self.outbox.enqueue(self)

    @property
    def output_size(self):
        unsent = self.transport.get_write_buffer_size() if self.backlogged and not self.closed else 0
        return self.output.length + self.held_size + unsent

    def close_after_reply(self):
        self.closing = True
        self.outbox.enqueue(self)

    def close(self):
        self.closing = True
        self.held, self.held_size = None, 0
        self.outbox.waiting.pop(self, None)
        self.transport.abort()
        self.resume_writing()
        Client.close(self)

    async def drained(self):
        if self.drain_waiter is not None:
            await asyncio.shield(self.drain_waiter)

    def pause_writing(self):
        self.drain_waiter = asyncio.get_running_loop().create_future()

    def resume_writing(self):
        if self.drain_waiter is not None:
            self.drain_waiter.set_result(None)
            self.drain_waiter = None
