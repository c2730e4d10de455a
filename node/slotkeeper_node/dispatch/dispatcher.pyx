"""Takes a request through its guards to its handler, and on to the journal and the observers."""

cimport cython
from cpython.list cimport PyList_GET_ITEM
from cpython.ref cimport PyObject

from slotkeeper_node.dispatch.hooks cimport Guard, Observer
from slotkeeper_node.host.clock cimport nanoseconds_now
from slotkeeper_node.store.prefetch cimport prefetch_run

import logging
from operator import attrgetter

from slotkeeper_node.dispatch import blocking, flags
from slotkeeper_node.dispatch.fiber import Fiber
from slotkeeper_node.dispatch.flags import Flag
from slotkeeper_node.dispatch.transaction import Watches
from slotkeeper_node.protocol import errors

log = logging.getLogger(__name__)

cdef int WRITE = Flag.WRITE
cdef int NO_MULTI = Flag.NO_MULTI
cdef int UNQUEUED = Flag.UNQUEUED
cdef int RUNS_TRANSACTION = Flag.RUNS_TRANSACTION
cdef int INTERRUPTIBLE = Flag.INTERRUPTIBLE
cdef int NO_TOUCH = flags.Mark.NO_TOUCH
cdef int FLEETING = flags.FLEETING
# What EXEC inherits from its queue: the reasons to refuse, delay or hold it.
cdef int INHERITED = Flag.WRITE | Flag.READONLY | Flag.DENYOOM | Flag.MAY_REPLICATE | Flag.INTERRUPTIBLE
cdef object Block = blocking.Block
cdef object CommandError = errors.CommandError

cdef enum:
    MOST_ERROR_CODES = 128  # scripts can invent codes
    LONGEST_ERROR_CODE = 30


cdef object invoke_untouching(Client client, Command command, list args):
    access = client.db.access
    # A snapshot freezes and thaws the stamps too, but never within a plain command on keys.
    on_keys = (command.first_key or command.keys_move) and not command.flags & INTERRUPTIBLE
    if not on_keys or access.stamps_frozen or command.name == "touch":
        return command.invoke(client, args)
    access.stamps_frozen = True
    try:
        return command.invoke(client, args)
    finally:
        access.stamps_frozen = False


@cython.final
cdef class Dispatcher:
    def __init__(self, table, Journal journal not None):
        self.table = table
        self.by_spelling = table.by_spelling
        self.journal = journal
        self.access = journal.access
        self.waits = blocking.Waits(journal)
        self.watches = Watches(journal)
        self.error_counts = {}
        self.guards = []
        self.observers = []
        self.fiber = Fiber()
        self.call_in_fiber = getattr(self, "call")

    def add_guard(self, Guard guard not None):
        self.guards = sorted([*self.guards, guard], key=attrgetter("stage"))
        return guard

    def add_observer(self, Observer observer not None):
        self.observers = [*self.observers, observer]
        return observer

    @property
    def busy(self):
        return self.fiber.paused_job

    def breathe(self):
        self.fiber.pause()

    # ---- Ways in

    cdef object execute(self, Client client, list args):
        """A connection's request. Returns its reply or an awaitable of it. Raises Postponed."""
        cdef Command command
        client.fresh_marks = 0
        try:
            command = self.admit(client, args)
        except CommandError as error:
            reply = self.refuse(client, error)
        else:
            reply = self.queue_or_call(client, command, args)
        if client.marks & FLEETING and client.transaction is None:
            client.marks &= client.fresh_marks | ~FLEETING
        return reply

    def replay(self, Client client not None, list args not None):
        cdef bint was_replaying = self.access.replaying
        self.access.replaying = True
        try:
            reply = self.queue_or_call(client, self.resolve(client, args), args)
        except CommandError as error:
            reply = error
        finally:
            self.access.replaying = was_replaying
        self.failed_replays += type(reply) is CommandError
        return reply

    # ---- Admission

    cdef Command resolve(self, Client client, list args):
        cdef Command command = <Command>self.by_spelling.get(args[0])
        client.command = None
        client.request_flags = 0
        if command is None or command.subcommands:
            command = self.table.find(args)
        client.command = command
        if len(args) < command.fewest_words or len(args) > command.most_words == command.fewest_words:
            raise errors.wrong_arity(command.name)
        client.request_flags = command.flags
        if command.refine_flags is not None:
            client.request_flags = command.refine_flags(args, command.flags)
        elif command.flags & RUNS_TRANSACTION and client.transaction is not None:
            client.request_flags |= <int>client.transaction.flags & INHERITED
        return command

    cpdef Command admit(self, Client client, list args):
        cdef Command command = self.resolve(client, args)
        cdef list guards = self.guards
        if command.flags & NO_MULTI and client.transaction is not None:
            raise CommandError("ERR Command not allowed inside a transaction")
        for index in range(len(guards)):
            if (<Guard>PyList_GET_ITEM(guards, index)).concerns(client, client.request_flags):
                (<Guard>guards[index]).check(client, command, args)
        return command

    cpdef recheck(self, Client client, Command command, list args, int stage):
        cdef Guard guard
        for guard in self.guards:
            if guard.stage == stage and guard.concerns(client, command.flags):
                guard.check(client, command, args)

    cdef object refuse(self, Client client, object error):
        client.last_active = nanoseconds_now() // 1_000_000
        if client.command is not None:
            client.command.rejected_calls += 1
        if client.command is not None and client.command.flags & RUNS_TRANSACTION:
            client.transaction = None
            self.watches.unwatch(client)
            if error.code not in ("MOVED", "ASK", "TRYAGAIN", "CROSSSLOT", "CLUSTERDOWN"):
                reason = error.message.removeprefix("ERR ")
                error = CommandError(f"EXECABORT Transaction discarded because of: {reason}")
        elif client.transaction is not None:
            client.transaction.doomed = True
        self.count_error(error)
        return error

    def count_error(self, error):
        self.errors_replied += 1
        code, space, _ = error.message[: LONGEST_ERROR_CODE + 1].partition(" ")
        code = code if space else "ERR"
        if code in self.error_counts or len(self.error_counts) < MOST_ERROR_CODES:
            self.error_counts[code] = self.error_counts.get(code, 0) + 1

    # ---- Running

    cdef object queue_or_call(self, Client client, Command command, list args):
        if client.transaction is not None and not command.flags & UNQUEUED:
            client.transaction.queue(command, args, client.request_flags)
            return "QUEUED"
        if client.request_flags & INTERRUPTIBLE and client.interactive:
            return self.fiber.run(self.call_in_fiber, (client, command, args))
        return self.call(client, command, args)

    cpdef object call(self, Client client, Command command, list args):
        cdef bint was_writing = self.access.writing
        cdef int64_t duration, started = nanoseconds_now()
        if self.journal.depth == 0:
            self.access.now = client.last_active = started // 1_000_000
        self.journal.begin(client)
        self.access.writing = command.flags & WRITE != 0
        client.command, client.args = command, args
        client.wrote = client.rewritten = False
        if command.last_key < 0 and len(args) > command.first_key + 2 * command.key_step:
            prefetch_run(client.db.keyspace, args, command.first_key, command.key_step)
        try:
            reply = invoke_untouching(client, command, args) if client.marks & NO_TOUCH else command.invoke(client, args)
        except CommandError as error:
            reply = error.with_traceback(None)
        except Exception:
            log.exception("The command %s failed unexpectedly", command.name)
            reply = CommandError(f"ERR internal error in '{command.name}': see the server's log")
        if client.wrote and not client.rewritten:
            self.journal.record(client.db.index, args, client.audience)
        client.wrote = False
        client.command, client.args = command, None
        self.access.writing = was_writing

        if type(reply) is CommandError:
            command.failed_calls += 1
            self.count_error(reply)
        elif type(reply) is Block:
            reply = self.waits.add(client, reply, args) if client.may_block else reply.timed_out
        duration = max(nanoseconds_now() - started, 0)
        command.count_call(duration)
        self.commands_processed += 1
        try:
            self.observe(client, command, args, duration // 1000)
        finally:
            self.journal.end()
        return reply

    cdef inline int observe(self, Client client, Command command, list args, int64_t microseconds) except -1:
        cdef PyObject* observer
        for index in range(len(self.observers)):
            observer = PyList_GET_ITEM(self.observers, index)
            if microseconds >= (<Observer>observer).slower_than and (<Observer>observer).concerns(client, command.flags):
                (<Observer>observer).callback(client, command, args, microseconds)
        return 0
