"""The one write path. Every change is announced here, and recorded here for replicas and the log.

Work happens in units: a command, a transaction, a script, or one step of background work. The records of a
unit reach the feeds together, inside MULTI and EXEC if there are several.
"""

cimport cython

from slotkeeper_node.protocol.encoder cimport write_request

from slotkeeper_node.dispatch.flags import Audience

cdef enum:
    NO_DATABASE = -1

cdef int LOG = Audience.LOG


@cython.final
cdef class Feed:
    def reselect(self):
        self.selected = NO_DATABASE

    cdef int write_unit(self, list records) except -1:
        cdef int db_index, audience
        if len(records) > 1 or not self.audience & <int>(<tuple>records[0])[2]:
            records = [record for record in records if self.audience & <int>(<tuple>record)[2]]
        if len(records) > 1:
            select_database(self, (<tuple>records[0])[0])
            write_request(self.buffer, (b"MULTI",))
        for db_index, args, audience in records:
            self.wrote |= db_index != NO_DATABASE and audience & LOG != 0
            select_database(self, db_index)
            write_request(self.buffer, args)
        if len(records) > 1:
            write_request(self.buffer, (b"EXEC",))
        return 0


cdef inline int select_database(Feed feed, int db_index) except -1:
    if db_index != feed.selected and db_index != NO_DATABASE:
        write_request(feed.buffer, (b"SELECT", db_index))
        feed.selected = db_index
    return 0


@cython.final
cdef class Journal:
    def __init__(self, Access access not None):
        self.access = access
        self.key_listeners = []
        self.database_listeners = []
        self.feeds = []
        self.records = []
        self.deferred = []

    # ---- Announcing

    cpdef changed(self, Database db, bytes key, str event, int64_t count=1):
        self.change_count += count
        if self.key_listeners:
            for listener in tuple(self.key_listeners):
                listener(db, key, event)

    def replacing(self, Database db not None, Database successor=None):
        self.change_count += len(db)
        for listener in tuple(self.database_listeners):
            listener(db, successor)

    # ---- Recording

    @property
    def is_recording(self):
        return len(self.feeds) > 0

    @property
    def unit_has_records(self):
        return len(self.records) > 0

    cpdef record(self, int db_index, args, int audience=EVERYONE):
        if self.feeds:
            self.records.append((db_index, args, audience))
            if self.depth == 0:
                self.commit()

    def open_feed(self, deliver, int audience):
        cdef Feed feed = Feed()
        feed.deliver, feed.audience = deliver, audience
        feed.buffer, feed.selected = Buffer(), NO_DATABASE
        # Replicas come first: they can work while the disk does, and the log notes their offset.
        self.feeds = [feed, *self.feeds] if audience == Audience.REPLICAS else [*self.feeds, feed]
        return feed

    def close_feed(self, Feed feed not None):
        self.flush()
        self.feeds = [other for other in self.feeds if other is not feed]

    cpdef flush(self):
        cdef Feed feed
        if self.delivered < self.sequence:
            self.delivered = self.sequence
            for feed in self.feeds:
                feed.deliver(feed.buffer.take())

    cdef int commit(self) except -1:
        cdef Feed feed
        for feed in self.feeds:
            feed.write_unit(self.records)
        del self.records[:]
        self.sequence += 1
        if self.sequence == self.delivered + 1 and self.on_backlog is not None:
            self.on_backlog()
        return 0

    # ---- Units

    def __enter__(self):
        if self.depth == 0:
            self.access.read_clock()
        self.begin(None)

    def __exit__(self, *_):
        self.end()

    def after_unit(self, callback):
        self.deferred.append(callback)
        if self.depth == 0:
            self.begin(None)
            self.end()

    def overtake(self, action):
        earlier, self.records = self.records, []
        try:
            action()
            if self.records:
                self.commit()
        finally:
            self.records = earlier
        self.flush()

    cdef void begin(self, object author) noexcept:
        if self.depth == 0:
            self.author = author
        self.depth += 1

    cdef int end(self) except -1:
        self.depth -= 1
        if self.depth:
            return 0
        self.author = None
        if self.records:
            self.commit()
        # Callbacks open units of their own. Those must not recurse: one pop can wake a long chain of clients.
        if self.deferred and not self.settling:
            self.settling = True
            try:
                while self.deferred:
                    self.deferred.pop(0)()
            finally:
                self.settling = False
        return 0
