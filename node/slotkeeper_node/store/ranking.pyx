"""The order of a large sorted set: a weight-balanced tree threaded through its table's entries.

Each node counts the entries on either side of it. The same counts give ranks and keep the tree balanced, so
its depth is logarithmic whatever clients send.
"""

from libc.stdint cimport uint64_t

from slotkeeper_node.store.members cimport member_in

cdef enum:
    # The only pair of whole numbers with which one step always restores the balance.
    MOST_LOPSIDED = 3
    DOUBLE_ROTATION_RATIO = 2


cdef Entry* link(Entry* root, Entry* entry) noexcept:
    cdef Node* node
    if root == NULL:
        node = node_of(entry)
        node.child[LOWER] = node.child[HIGHER] = NULL
        node.count[LOWER] = node.count[HIGHER] = 0
        return entry
    cdef int side = side_of(root, entry)
    node = node_of(root)
    node.child[side] = link(node.child[side], entry)
    node.count[side] += 1
    return balance(root, side)


cdef Entry* unlink(Entry* root, Entry* entry) noexcept:
    cdef Node* node = node_of(root)
    cdef Entry* heir = NULL
    cdef int side
    if root != entry:
        side = side_of(root, entry)
        node.child[side] = unlink(node.child[side], entry)
    elif node.child[LOWER] == NULL or node.child[HIGHER] == NULL:
        return node.child[HIGHER if node.child[LOWER] == NULL else LOWER]
    else:
        side, heir = HIGHER, entry_at(node.child[HIGHER], 0)
        node.child[HIGHER] = unlink(node.child[HIGHER], heir)
        score = node_of(heir).score
        node_of(heir)[0] = node[0]
        node_of(heir).score = score
        root, node = heir, node_of(heir)
    node.count[side] -= 1
    return balance(root, 1 - side)


cdef Entry* relink(Entry* root, Entry* former, Entry* entry) noexcept:
    if root == former:
        return entry
    cdef Entry* parent = root
    cdef int side = side_of(parent, entry)
    while node_of(parent).child[side] != former:
        parent = node_of(parent).child[side]
        side = side_of(parent, entry)
    node_of(parent).child[side] = entry
    return root


cdef uint32_t rank_of(Entry* root, Entry* entry) noexcept:
    cdef uint32_t rank = node_of(entry).count[LOWER]
    cdef int side
    while root != entry:
        side = side_of(root, entry)
        if side == HIGHER:
            rank += node_of(root).count[LOWER] + 1
        root = node_of(root).child[side]
    return rank


cdef Entry* entry_at(Entry* root, uint32_t rank) noexcept:
    cdef Node* node = node_of(root)
    while rank != node.count[LOWER]:
        if rank < node.count[LOWER]:
            root = node.child[LOWER]
        else:
            rank -= node.count[LOWER] + 1
            root = node.child[HIGHER]
        node = node_of(root)
    return root


cdef inline int side_of(Entry* root, Entry* entry) noexcept:
    if precedes(node_of(root).score, member_in(root), node_of(entry).score, member_in(entry)):
        return HIGHER
    return LOWER


cdef inline uint64_t weight(Entry* entry, int side) noexcept:
    return <uint64_t>node_of(entry).count[side] + 1


cdef inline Entry* balance(Entry* root, int heavy) noexcept:
    if weight(root, heavy) <= MOST_LOPSIDED * weight(root, 1 - heavy):
        return root
    cdef Entry* child = node_of(root).child[heavy]
    if weight(child, 1 - heavy) >= DOUBLE_ROTATION_RATIO * weight(child, heavy):
        node_of(root).child[heavy] = lift(child, 1 - heavy)
    return lift(root, heavy)


cdef Entry* lift(Entry* root, int side) noexcept:
    """A rotation: the child on `side` becomes the root."""
    cdef Node* old = node_of(root)
    cdef Entry* child = old.child[side]
    cdef Node* new = node_of(child)
    old.child[side], old.count[side] = new.child[1 - side], new.count[1 - side]
    new.child[1 - side], new.count[1 - side] = root, old.count[LOWER] + old.count[HIGHER] + 1
    return child
