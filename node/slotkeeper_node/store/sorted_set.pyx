"""A sorted set is a pack in rank order while small, and then a table whose entries also form a tree."""

cimport cython
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.math cimport isnan
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from slotkeeper_node.store.members cimport MemberMap, PackLimit, Spot, member_in
from slotkeeper_node.store.memory cimport keep_in_slabs
from slotkeeper_node.store.pack cimport Span, compare, next_item, skip, span_of, splice, to_bytes
from slotkeeper_node.store.ranking cimport (
    HIGHER, LOWER, Node, entry_at, link, node_of, precedes, rank_of, relink, unlink
)
from slotkeeper_node.store.table cimport Entry, value_of

cdef PackLimit limit = PackLimit(entries=128, length=64)
LIMIT = limit


cdef class Visitor:
    cdef bint visit(self, Span member, double score) except -1:
        return False


@cython.final
cdef class SortedSet(MemberMap):
    type_name = "zset"

    def __init__(self, items=()):
        self.update(items)

    @property
    def encoding(self):
        return "listpack" if self.large == NULL else "skiplist"

    def score(self, bytes member):
        cdef Spot spot = self.locate(span_of(member))
        return read_score(spot.value) if spot.found else None

    def set(self, bytes member, double score):
        return self.put(span_of(member), score)

    cpdef update(self, items):
        cdef Py_ssize_t added = 0, moved = 0
        for member, score in items:
            former = self.put(span_of(member), score)
            if former is None:
                added += 1
            elif former != score:
                moved += 1
        return added, moved

    cdef int load(self, Span* items, int count) except -1:
        cdef int index
        for index in range(0, count, 2):
            self.put(items[index], read_score(items[index + 1]))
        return 0

    cdef object put(self, Span member, double score):
        if isnan(score):
            raise ValueError("a score cannot be NaN")
        cdef Spot spot = self.locate(member)
        if spot.found:
            former = read_score(spot.value)
            if score != former:
                self.move(spot, member, score)
            return former
        if self.large != NULL:
            self.add_entry(member, spot.hash, shorten(&score))
        elif limit.allows(&self.pack, self.size() + 1, member.length):
            self.sort_in(member, score)
        else:
            self.unpack()
            self.put(member, score)

    cdef int move(self, Spot spot, Span member, double score) except -1:
        if spot.entry == NULL:
            splice(&self.pack, spot.offset, 2, NULL, 0)
            return self.sort_in(member, score)
        self.large.root = unlink(self.large.root, spot.entry)
        node_of(spot.entry).score = score
        self.large.root = link(self.large.root, spot.entry)
        return 0

    cdef int sort_in(self, Span member, double score) except -1:
        cdef uint32_t start = 0, offset = 0
        cdef Span other
        while offset < self.pack.size:
            other = next_item(&self.pack, &offset)
            if precedes(score, member, read_score(next_item(&self.pack, &offset)), other):
                break
            start = offset
        if score == 0:
            score = 0  # Redis's small sorted sets lose the sign of zero
        return self.pack_in(start, member, shorten(&score))

    # ---- Ranks

    def rank(self, bytes member):
        cdef Spot spot = self.locate(span_of(member))
        cdef uint32_t rank = 0, offset = 0
        if not spot.found:
            return None
        if spot.entry != NULL:
            return rank_of(self.large.root, spot.entry)
        while offset < spot.offset:
            rank, offset = rank + 1, skip(&self.pack, offset, 2)
        return rank

    def count_below_score(self, double score, bint or_equal):
        return self.count_below(Bound(False, or_equal, score, Span(NULL, 0)))

    def count_below_member(self, bytes member, bint or_equal):
        return self.count_below(Bound(True, or_equal, 0, span_of(member)))

    cdef uint32_t count_below(self, Bound bound) noexcept:
        cdef uint32_t count = 0, offset = 0
        cdef Span member
        while offset < self.pack.size:
            member = next_item(&self.pack, &offset)
            if not is_below(read_score(next_item(&self.pack, &offset)), member, &bound):
                break
            count += 1
        cdef Entry* entry = self.large.root if self.large != NULL else NULL
        while entry != NULL:
            if is_below(node_of(entry).score, member_in(entry), &bound):
                count += node_of(entry).count[LOWER] + 1
                entry = node_of(entry).child[HIGHER]
            else:
                entry = node_of(entry).child[LOWER]
        return count

    def members(self, Py_ssize_t start=0, Py_ssize_t stop=PY_SSIZE_T_MAX):
        return self.between(max(start, 0), min(stop, self.size()), False)

    def items(self, Py_ssize_t start=0, Py_ssize_t stop=PY_SSIZE_T_MAX):
        return self.between(max(start, 0), min(stop, self.size()), True)

    cdef list between(self, Py_ssize_t start, Py_ssize_t stop, bint with_scores):
        cdef list found = []
        cdef uint32_t offset
        cdef Span member
        if start >= stop:
            return found
        if self.large != NULL:
            collect(found, self.large.root, start, stop, with_scores)
            return found
        offset = skip(&self.pack, 0, 2 * start)
        for _ in range(stop - start):
            member = next_item(&self.pack, &offset)
            found.append(shown(member, read_score(next_item(&self.pack, &offset)), with_scores))
        return found

    cdef bint show(self, double low, double high, Visitor visitor) except -1:
        cdef uint32_t offset = 0
        cdef Span member
        cdef double score
        while offset < self.pack.size:
            member = next_item(&self.pack, &offset)
            score = read_score(next_item(&self.pack, &offset))
            if low <= score < high and not visitor.visit(member, score):
                return False
        return self.large == NULL or show_tree(self.large.root, low, high, visitor)

    def delete(self, Py_ssize_t start, Py_ssize_t stop):
        start, stop = max(start, 0), min(stop, self.size())
        if start >= stop:
            return
        if self.large == NULL:
            splice(&self.pack, skip(&self.pack, 0, 2 * start), 2 * (stop - start), NULL, 0)
            return
        for _ in range(stop - start):
            self.drop_entry(entry_at(self.large.root, start))

    cpdef bint dismantle(self, Py_ssize_t budget) except -1:
        self.delete(0, budget)  # in rank order, the path through the tree stays in the cache
        return self.size() == 0

    # ---- Entries of the large form

    cdef Entry* add_entry(self, Span member, uint32_t hash, Span value) except NULL:
        cdef Node node
        memset(&node, 0, sizeof(Node))
        node.score = read_score(value)
        cdef Entry* entry = MemberMap.add_entry(self, member, hash, Span(<char*>&node, sizeof(Node)))
        self.large.root = link(self.large.root, entry)
        return entry

    cdef void drop_entry(self, Entry* entry) noexcept:
        self.large.root = unlink(self.large.root, entry)
        MemberMap.drop_entry(self, entry)

    cdef void entry_moved(self, Entry* former, Entry* entry) noexcept:
        self.large.root = relink(self.large.root, former, entry)

    cdef Span value_in(self, Entry* entry) noexcept:
        return Span(value_of(entry), sizeof(double))  # a node starts with its score


keep_in_slabs(SortedSet)


cdef inline Span shorten(double* score) noexcept:
    """The score's bytes without the leading zeros, of which a round number has five or six."""
    cdef Span span = Span(<char*>score, sizeof(double))
    while span.length and span.data[0] == 0:
        span = Span(span.data + 1, span.length - 1)
    return span


cdef inline double read_score(Span span) noexcept:
    cdef double score = 0
    memcpy(<char*>&score + sizeof(double) - span.length, span.data, span.length)
    return score


cdef inline bint is_below(double score, Span member, Bound* bound) noexcept:
    if bound.by_member:
        return compare(member, bound.member) < bound.or_equal
    return score <= bound.score if bound.or_equal else score < bound.score


cdef inline object shown(Span member, double score, bint with_scores):
    if with_scores:
        return to_bytes(member), score
    return to_bytes(member)


cdef bint show_tree(Entry* root, double low, double high, Visitor visitor) except -1:
    cdef Node* node
    while root != NULL:
        node = node_of(root)
        if low <= node.score < high and not (
            show_tree(node.child[LOWER], low, high, visitor) and visitor.visit(member_in(root), node.score)
        ):
            return False
        root = node.child[HIGHER if node.score < high else LOWER]
    return True


cdef int collect(list found, Entry* root, Py_ssize_t start, Py_ssize_t stop, bint with_scores) except -1:
    cdef Node* node
    cdef Py_ssize_t rank
    while root != NULL and stop > 0:
        node = node_of(root)
        rank = node.count[LOWER]
        if start < rank:
            collect(found, node.child[LOWER], start, stop, with_scores)
        if start <= rank < stop:
            found.append(shown(member_in(root), node.score, with_scores))
        root, start, stop = node.child[HIGHER], start - rank - 1, stop - rank - 1
    return 0
