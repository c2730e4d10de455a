from libc.stdint cimport uint32_t

from slotkeeper_node.store.pack cimport Span, compare
from slotkeeper_node.store.table cimport Entry, value_of

cdef enum:
    LOWER = 0
    HIGHER = 1


# The value of a sorted set's table entry. The arrays are indexed by LOWER and HIGHER.
cdef packed struct Node:
    double score
    Entry* child[2]
    uint32_t count[2]


cdef extern from *:
    void __builtin_prefetch(const void*)


cdef inline Node* node_of(Entry* entry) noexcept:
    # It usually lies in the next cache line, and where exactly is known only once the first has come.
    __builtin_prefetch(<char*>entry + 64)
    return <Node*>value_of(entry)


cdef inline bint precedes(double score, Span member, double other_score, Span other_member) noexcept:
    return score < other_score or (score == other_score and compare(member, other_member) < 0)


# A tree is its root, or NULL. These two return the new root. A linked entry's score must not change.
cdef Entry* link(Entry* root, Entry* entry) noexcept
cdef Entry* unlink(Entry* root, Entry* entry) noexcept

# Puts `entry` in the place of `former`, of which it is a copy and which is no longer read.
cdef Entry* relink(Entry* root, Entry* former, Entry* entry) noexcept

# These two need the entry, or the rank, to be in the tree.
cdef uint32_t rank_of(Entry* root, Entry* entry) noexcept
cdef Entry* entry_at(Entry* root, uint32_t rank) noexcept
