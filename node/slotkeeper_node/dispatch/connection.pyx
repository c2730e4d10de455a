"""A client on a socket: runs its requests in order, and waits whenever one of them must."""

cimport cython
from libc.stdint cimport int64_t

from slotkeeper_node.dispatch.dispatcher cimport Dispatcher
from slotkeeper_node.dispatch.outbox cimport Outbox, Sender
from slotkeeper_node.host.clock cimport nanoseconds_now
from slotkeeper_node.protocol.buffer cimport Buffer
from slotkeeper_node.protocol.encoder cimport write_reply
from slotkeeper_node.protocol.requests cimport RequestParser
from slotkeeper_node.store.prefetch cimport BATCH_SIZE, prefetch_requests

import asyncio
import logging

from slotkeeper_node.dispatch.flags import Flag, Mark, Origin
from slotkeeper_node.dispatch.hooks import Postponed
from slotkeeper_node.protocol.encoder import Broadcast
from slotkeeper_node.protocol.errors import CommandError, ProtocolError

cdef extern from *:
    """
    #define is_awaitable(o) (Py_TYPE(o)->tp_as_async && Py_TYPE(o)->tp_as_async->am_await)
    """
    bint is_awaitable(object)
    bint PyGC_Disable()
    bint PyGC_Enable()

log = logging.getLogger(__name__)

cdef int SHOWS_DATA = Flag.WRITE | Flag.READONLY | Flag.INTERRUPTIBLE
cdef int UNAUTHENTICATED = Mark.UNAUTHENTICATED

cdef enum:
    REQUESTS_PER_TURN = 4096  # then other clients and the cluster bus get theirs
    OUTPUT_PER_WRITE = 256 * 1024
    MOST_INPUT_BEFORE_AUTH = 1024 * 1024


@cython.final
cdef class Intake:
    cdef public int64_t max_bulk_length
    cdef public int64_t query_buffer_limit
    cdef public int64_t bytes_received
    cdef public int64_t reads
    cdef public int64_t overflows
    cdef public object meter
    cdef object on_open

    def __init__(self, on_open):
        self.on_open = on_open


@cython.final
cdef class Connection(Sender):
    cdef Dispatcher dispatcher
    cdef Intake intake
    cdef RequestParser parser
    cdef list upcoming  # parsed requests, of which the first `taken` have run
    cdef Py_ssize_t taken
    cdef object fault
    cdef bint postponed
    cdef list late_pushes
    cdef bint running
    cdef bint input_ended
    cdef readonly object suspension
    cdef readonly unsigned long reads
    cdef readonly int64_t bytes_received
    cdef readonly int64_t requests_answered
    cdef public bytes library_name, library_version

    def __init__(self, Dispatcher dispatcher not None, Outbox outbox not None, Intake intake not None, db):
        super().__init__(Origin.NETWORK, dispatcher.journal, db)
        self.dispatcher, self.outbox, self.intake = dispatcher, outbox, intake
        self.parser = RequestParser()
        self.output = Buffer()
        self.upcoming = []
        self.library_name = self.library_version = b""

    @property
    def input_size(self):
        return self.parser.backlog() + (0 if self.transaction is None else self.transaction.size)

    # ---- The event loop's calls

    def connection_made(self, transport):
        self.transport = transport
        self.fd = transport.get_extra_info("socket").fileno()
        self.direct = transport.get_extra_info("ssl_object") is None
        self.intake.on_open(self)

    def connection_lost(self, error):
        self.close()
        if self.suspension is not None and not self.postponed:
            self.suspension.cancel()

    def eof_received(self):
        """A client may stop sending and still wait for its replies."""
        self.input_ended = True
        self.close_if_served()
        return self.direct  # TLS has no half-open state

    def data_received(self, bytes data):
        self.intake.bytes_received += len(data)
        self.intake.reads += 1
        self.bytes_received += len(data)
        self.reads += 1
        if self.closing:
            return
        self.parser.feed(data)
        if self.suspension is None:
            self.run_requests()
        if self.parser.backlog() or self.transaction is not None:
            self.check_input_size()

    # ---- Requests

    cdef close_if_served(self):
        """What Redis would have done before it read on, such as SAVE, is seen through. A wait on others is not."""
        if self.suspension is None:
            self.close_after_reply()
        elif self in self.dispatcher.waits:
            self.close_after_reply()
            # The client may have gone, and then must not be served an element that nobody will read.
            self.dispatcher.waits.time_out(self)
        elif self.db.access.paused if self.postponed else self.command.name in ("wait", "waitaof"):
            self.close_after_reply()

    cdef check_input_size(self):
        limit = MOST_INPUT_BEFORE_AUTH if self.marks & UNAUTHENTICATED else self.intake.query_buffer_limit
        if self.input_size > limit:
            log.warning("Closing client that reached max query buffer length: id=%d addr=%s", self.id, self.address)
            self.intake.overflows += not self.closed
            self.close()

    cdef run_requests(self):
        cdef int count = 0
        # A long reply is millions of objects that are soon freed. The collector would walk them many times.
        cdef bint was_collecting = PyGC_Disable()
        try:
            while self.suspension is None and not self.closing:
                if count == REQUESTS_PER_TURN or self.output.length > OUTPUT_PER_WRITE:
                    # Reading on would let requests pile up faster than they run.
                    self.transport.pause_reading()
                    self.suspend(asyncio.ensure_future(asyncio.sleep(0)), self.take_turn)
                    break
                if self.taken == len(self.upcoming) and not self.read_ahead():
                    break
                self.taken += 1
                if self.intake.meter is None:
                    self.run(self.upcoming[self.taken - 1])
                else:
                    self.run_metered(self.upcoming[self.taken - 1], self.intake.meter)
                count += 1
        except ProtocolError as error:
            log.debug("Protocol error (%s) from client id=%d addr=%s", error, self.id, self.address)
            self.refuse(CommandError(f"ERR Protocol error: {error}"))
        except Exception:
            log.exception("Closing client id=%d after an unexpected failure", self.id)
            self.close()
        finally:
            if was_collecting:
                PyGC_Enable()
        self.outbox.post(self)
        if self.input_ended and not self.closing:
            self.close_if_served()

    cdef bint read_ahead(self) except -1:
        """Parses a batch of requests. A fault among them is raised only once those before it have run."""
        cdef list args
        self.upcoming, self.taken = [], 0
        self.parser.max_bulk_length = self.intake.max_bulk_length
        self.parser.authenticated = not self.marks & UNAUTHENTICATED
        # What follows an AUTH must be parsed under the limits that it lifts.
        cdef int wanted = BATCH_SIZE if self.parser.authenticated else 1
        try:
            while self.fault is None and len(self.upcoming) < wanted:
                args = self.parser.next_request()
                if args is None:
                    break
                self.upcoming.append(args)
        except ProtocolError as error:
            self.fault = error
        if len(self.upcoming) > 1:
            prefetch_requests(self.db.keyspace, self.upcoming)
        elif not self.upcoming and self.fault is not None:
            raise self.fault
        return len(self.upcoming) > 0

    cdef inline run(self, list args):
        self.running = True
        try:
            reply = self.dispatcher.execute(self, args)
        except Postponed as postponement:
            self.postponed = True
            self.taken -= 1
            self.suspend(postponement.until, self.carry_on)
            return
        finally:
            self.running = False
        self.upcoming[self.taken - 1] = None
        if is_awaitable(reply):
            self.suspend(asyncio.ensure_future(reply), self.finish)
        else:
            self.answer(reply)

    cdef run_metered(self, list args, meter):
        cdef int64_t started = nanoseconds_now(), before = self.bytes_sent + self.output.length
        self.run(args)
        if not self.postponed:
            size = max(self.bytes_sent + self.output.length - before, 0)
            meter(self, args, max(nanoseconds_now() - started, 0), size)

    cdef inline answer(self, reply):
        self.requests_answered += 1
        if self.replies_to_skip:
            self.replies_to_skip -= 1
        elif not self.silent:
            write_reply(self.output, reply, self.protocol)
            self.shows_data |= self.request_flags & SHOWS_DATA != 0
        if self.late_pushes is not None:
            pushes, self.late_pushes = self.late_pushes, None
            for message in pushes:
                write_reply(self.output, message, self.protocol)

    cdef suspend(self, future, resume):
        self.suspension = future
        future.add_done_callback(resume)

    def carry_on(self, _):
        self.suspension, self.postponed = None, False
        self.run_requests()

    def take_turn(self, future):
        if not (self.closed or self.input_ended):
            self.transport.resume_reading()
        self.carry_on(future)

    def finish(self, future):
        if future.cancelled() or self.closed:
            return self.close()
        reply = future.exception() or future.result()
        if isinstance(reply, BaseException) and not isinstance(reply, CommandError):
            log.error("The command %s failed unexpectedly", self.command.name, exc_info=reply)
            reply = CommandError(f"ERR internal error in '{self.command.name}': see the server's log")
        if isinstance(reply, CommandError):
            self.command.failed_calls += 1
            self.dispatcher.count_error(reply)
        self.last_active = nanoseconds_now() // 1_000_000
        before = self.output.length
        self.answer(reply)
        if self.intake.meter is not None:
            self.intake.meter(self, None, 0, self.output.length - before)
        self.carry_on(future)

    # ---- Messages that no request asked for

    def refuse(self, error):
        self.dispatcher.count_error(error)
        write_reply(self.output, error, self.protocol)
        self.close_after_reply()

    def push(self, reply, *, bint after_reply=False):
        if after_reply and self.running and not self.closing:
            self.late_pushes = self.late_pushes or []
            self.late_pushes.append(reply)
        else:
            self.push_now(reply)

    cdef push_now(self, reply):
        if self.closing:
            return
        write_reply(self.output, reply, self.protocol)
        self.shows_data = True
        self.outbox.enqueue(self)
        if self.output.length > OUTPUT_PER_WRITE:
            self.outbox.on_backlog(self)


def push_to_all(tuple clients not None, reply):
    if len(clients) > 1:
        reply = Broadcast(reply)
    for client in clients:
        # One that publishes to itself gets its reply first.
        if type(client) is Connection and not (<Connection>client).running:
            (<Connection>client).push_now(reply)
        else:
            client.push(reply, after_reply=True)
