"""Whoever is running commands: a connection, the link to a primary, the log being loaded, or a script."""

from slotkeeper_node.dispatch.journal cimport EVERYONE

from slotkeeper_node.dispatch.flags import Audience, Origin

cdef int64_t last_id = 0


cdef class Client:
    def __init__(self, origin, Journal journal not None, Database db not None):
        global last_id
        last_id += 1
        self.id = last_id
        self.origin = origin
        self.interactive = origin is Origin.NETWORK
        self.journal = journal
        self.db = db
        self.protocol = 2
        self.audience = Audience.ALL
        self.name = b""
        self.address = self.local_address = ""
        self.close_callbacks = []
        if journal.depth == 0:
            db.access.read_clock()
        self.created = self.last_active = db.access.now

    @property
    def now(self):
        return self.db.access.now

    @property
    def may_block(self):
        return self.interactive and not self.in_exec

    cpdef bint has(self, int marks) noexcept:
        return self.marks & marks != 0

    cpdef mark(self, int marks, bint on=True):
        self.marks = self.marks | marks if on else self.marks & ~marks
        self.fresh_marks |= marks

    # ---- Reporting what a command did

    cpdef changed(self, bytes key, str event, int64_t count=1):
        self.wrote = True
        self.journal.changed(self.db, key, event, count)

    cpdef shrank(self, bytes key, value, str event, int64_t count=1):
        cdef bint emptied = len(value) == 0
        if emptied:
            self.db.delete(key)
        self.changed(key, event, count)
        if emptied:
            self.changed(key, "del", 0)

    def propagate(self, *args, int audience=EVERYONE):
        self.rewritten = True
        self.journal.record(self.db.index, args, audience & self.audience)

    def propagate_verbatim(self):
        self.wrote = True
        self.journal.change_count += 1

    def propagate_nothing(self):
        self.rewritten = True

    # ---- What a connection overrides

    def push(self, reply, *, bint after_reply=False):
        pass

    def hold_replies(self, until):
        pass

    def close_after_reply(self):
        self.close()

    def close(self):
        if not self.closed:
            self.closed = True
            while self.close_callbacks:
                self.close_callbacks.pop()(self)

    def on_close(self, callback):
        if callback not in self.close_callbacks:
            self.close_callbacks.append(callback)
