"""Memory for small blocks. A slab holds blocks of one size, and goes back to the system once it is empty.

Deletions leave holes that only blocks of the same size can fill. So that those do not pile up, some slabs
are set to drain, and the owners of their blocks move them: see compaction.pyx.
"""

from libc.stdint cimport INT64_MAX, int64_t, uint32_t, uintptr_t
from libc.stdlib cimport realloc
from posix.mman cimport MADV_DONTNEED, MAP_ANON, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE, madvise, mmap
from posix.unistd cimport write

cdef extern from *:
    """
    #include <sys/mman.h>
    #ifndef MADV_NOHUGEPAGE
    #define MADV_NOHUGEPAGE MADV_NORMAL
    #endif
    """
    const int MADV_NOHUGEPAGE

cdef enum:
    SLAB_SIZE = 256 * 1024  # and its alignment, by which a block finds its slab
    HEADER_SIZE = 64
    SLABS_PER_MAPPING = 32
    SIZE_STEP = 16
    SHELF_COUNT = 16384 // SIZE_STEP + 1


cdef struct Slab:
    Slab* next
    Slab* previous
    void* holes  # each holds the address of the next
    uint32_t block_size
    uint32_t capacity
    uint32_t live
    uint32_t carved  # bytes from the start; pages beyond them are not resident yet
    bint draining


# The slabs of one block size. Full ones are in no list.
cdef struct Shelf:
    Slab* open
    Slab* draining
    Slab* spare  # empty, and kept so that a block that comes and goes costs no system call


cdef Shelf[SHELF_COUNT] shelves
# Slabs with no resident page. The array has room for every slab that was ever mapped.
cdef Slab** unused = NULL
cdef size_t unused_count = 0, mapped_count = 0
cdef int64_t idle = 0, drained = 0
cdef int64_t growth_left = INT64_MAX
cdef int growth_fd = -1


cdef void* take(size_t size) noexcept:
    global idle
    cdef Shelf* shelf = &shelves[size // SIZE_STEP]
    if shelf.open == NULL and not open_slab(shelf, size):
        return NULL
    cdef Slab* slab = shelf.open
    cdef void* block = slab.holes
    if block != NULL:
        slab.holes = (<void**>block)[0]
        idle -= size
    else:
        block = <char*>slab + slab.carved
        slab.carved += size
    slab.live += 1
    if slab.live == slab.capacity:
        unlist(&shelf.open, slab)
    return block


cdef void give_back(void* block) noexcept:
    global idle
    cdef Slab* slab = slab_of(block)
    cdef Shelf* shelf = &shelves[slab.block_size // SIZE_STEP]
    if slab.live == slab.capacity:
        enlist(&shelf.open, slab)
    (<void**>block)[0] = slab.holes
    slab.holes = block
    slab.live -= 1
    idle += slab.block_size
    if slab.live == 0:
        unlist(&shelf.draining if slab.draining else &shelf.open, slab)
        if slab.draining or shelf.spare != NULL:
            retire(slab)
        else:
            shelf.spare = slab


cdef bint must_move(void* block) noexcept:
    return slab_of(block).draining


cdef void note_growth(int64_t size) noexcept:
    """Through a pipe, because no Python code may run in the middle of a change to a table."""
    global growth_left
    growth_left -= size
    if growth_left < 0:
        growth_left = INT64_MAX
        write(growth_fd, b"!", 1)


def signal_growth(int fd, int64_t size):
    global growth_fd, growth_left
    growth_fd, growth_left = fd, size


def idle_bytes():
    return idle


def drained_bytes():
    return drained


def begin_draining():
    global drained
    cdef bint found = False
    cdef Shelf* shelf
    cdef int index
    drained = 0
    for index in range(SHELF_COUNT):
        shelf = &shelves[index]
        if shelf.spare != NULL:
            shelf.spare.draining = True
            retire(shelf.spare)
            shelf.spare = NULL
        if shelf.open != NULL:
            pick_slabs(shelf)
        found |= shelf.draining != NULL
    return found


def end_draining():
    cdef Shelf* shelf
    cdef Slab* slab
    cdef int index
    for index in range(SHELF_COUNT):
        shelf = &shelves[index]
        while shelf.draining != NULL:
            slab = shelf.draining
            unlist(&shelf.draining, slab)
            enlist(&shelf.open, slab)
            slab.draining = False


cdef void pick_slabs(Shelf* shelf) noexcept:
    """No more than the rest have room for, so that moving their blocks takes no new memory."""
    cdef size_t count = 0, live = 0, capacity = shelf.open.capacity
    cdef Slab* slab = shelf.open
    while slab != NULL:
        count, live, slab = count + 1, live + slab.live, slab.next
    cdef size_t surplus = count - (live + capacity - 1) // capacity
    surplus -= drain_up_to(shelf, surplus, live // count)
    drain_up_to(shelf, surplus, capacity)
    # Each size may be left with a slab that is mostly holes. A fresh one is resident only as far as it is used.
    slab = shelf.open
    if slab.next == NULL and 2 * live * slab.block_size < carved_bytes(slab):
        drain_up_to(shelf, 1, capacity)


cdef size_t drain_up_to(Shelf* shelf, size_t count, size_t most_live) noexcept:
    cdef size_t picked = 0
    cdef Slab* slab = shelf.open
    cdef Slab* following
    while slab != NULL and picked < count:
        following = slab.next
        if slab.live <= most_live:
            unlist(&shelf.open, slab)
            enlist(&shelf.draining, slab)
            slab.draining = True
            picked += 1
        slab = following
    return picked


cdef bint open_slab(Shelf* shelf, size_t size) noexcept:
    global unused_count
    cdef Slab* slab = shelf.spare
    shelf.spare = NULL
    if slab == NULL:
        if unused_count == 0 and not map_slabs():
            return False
        unused_count -= 1
        slab = unused[unused_count]
        slab[0] = Slab(NULL, NULL, NULL, size, (SLAB_SIZE - HEADER_SIZE) // size, 0, HEADER_SIZE, False)
        note_growth(SLAB_SIZE)
    enlist(&shelf.open, slab)
    return True


cdef void retire(Slab* slab) noexcept:
    global idle, drained, unused_count
    idle -= carved_bytes(slab)
    if slab.draining:
        drained += carved_bytes(slab)
    madvise(slab, SLAB_SIZE, MADV_DONTNEED)
    unused[unused_count] = slab
    unused_count += 1


cdef bint map_slabs() noexcept:
    global unused, unused_count, mapped_count
    cdef size_t size = (SLABS_PER_MAPPING + 1) * SLAB_SIZE  # one more, to align them
    cdef size_t index
    cdef void* longer = realloc(unused, (mapped_count + SLABS_PER_MAPPING) * sizeof(Slab*))
    if longer == NULL:
        return False
    unused = <Slab**>longer
    cdef char* start = <char*>mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0)
    if <void*>start == MAP_FAILED:
        return False
    # A huge page would keep the slabs around a used one resident.
    madvise(start, size, MADV_NOHUGEPAGE)
    for index in range(SLABS_PER_MAPPING):
        unused[index] = slab_of(start + (SLABS_PER_MAPPING - index) * SLAB_SIZE)
    unused_count = SLABS_PER_MAPPING
    mapped_count += SLABS_PER_MAPPING
    return True


cdef inline Slab* slab_of(void* block) noexcept:
    return <Slab*>(<uintptr_t>block & ~<uintptr_t>(SLAB_SIZE - 1))


cdef inline size_t carved_bytes(Slab* slab) noexcept:
    return slab.carved - HEADER_SIZE


cdef inline void enlist(Slab** head, Slab* slab) noexcept:
    slab.previous, slab.next = NULL, head[0]
    if head[0] != NULL:
        head[0].previous = slab
    head[0] = slab


cdef inline void unlist(Slab** head, Slab* slab) noexcept:
    if slab.next != NULL:
        slab.next.previous = slab.previous
    if slab.previous != NULL:
        slab.previous.next = slab.next
    else:
        head[0] = slab.next
