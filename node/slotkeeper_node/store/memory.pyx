"""The allocator of all stored data. It counts what blocks really occupy, which is what maxmemory limits."""

from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy, memset

from slotkeeper_node.store.slabs cimport LARGEST_IN_SLAB, give_back, must_move, note_growth, take

cdef extern from *:
    """
    #ifdef __GLIBC__
    #include <malloc.h>
    #else
    #define malloc_trim(pad) 0
    #endif
    """
    int malloc_trim(size_t pad)
    int __builtin_clzll(unsigned long long)

cdef extern from "Python.h":
    ctypedef struct Kind "PyTypeObject":
        Py_ssize_t tp_basicsize
        PyObject* (*tp_alloc)(Kind*, Py_ssize_t) except NULL
        void (*tp_free)(void*) noexcept

    Kind* Py_TYPE(PyObject*)
    bint PyType_IS_GC(Kind*)
    PyObject* PyObject_Init(PyObject*, Kind*)

cdef enum:
    LARGEST_FINELY_SIZED = 512
    MALLOC_HEADER = 16


cdef int64_t blocks_moved = 0, blocks_left = 0


cdef size_t block_size(size_t size) noexcept:
    """Large blocks come in 32 steps per doubling, so that growing one bit by bit takes linear time."""
    cdef size_t step = 16
    if size > LARGEST_FINELY_SIZED:
        step = (<size_t>1) << (63 - __builtin_clzll(size) - 5)
    return (size + step - 1) & ~(step - 1)


cdef inline int64_t footprint(size_t size) noexcept:
    return block_size(size) + (MALLOC_HEADER if size > LARGEST_IN_SLAB else 0)


cdef inline void* obtain(size_t size) noexcept:
    if size <= LARGEST_IN_SLAB:
        return take(block_size(max(size, 1)))
    note_growth(size)
    return malloc(block_size(size))


cdef inline void dispose(void* block, size_t size) noexcept:
    if size <= LARGEST_IN_SLAB:
        give_back(block)
    else:
        free(block)


cdef void* allocate(size_t size) except NULL:
    return resize(NULL, 0, size)


cdef void* resize(void* block, size_t old_size, size_t new_size) except NULL:
    cdef void* resized
    if block == NULL:
        resized = obtain(new_size)
    elif block_size(old_size) == block_size(new_size):
        return block
    elif min(old_size, new_size) > LARGEST_IN_SLAB:
        note_growth(max(<int64_t>new_size - <int64_t>old_size, 0))
        resized = realloc(block, block_size(new_size))
    elif (resized := obtain(new_size)) != NULL:
        memcpy(resized, block, min(old_size, new_size))
        dispose(block, old_size)
    if resized == NULL:
        raise MemoryError
    charge(footprint(new_size) - footprint(old_size))
    return resized


cdef void release(void* block, size_t size) noexcept:
    if block != NULL:
        dispose(block, size)
        charge(-footprint(size))


cdef void* moved(void* block, size_t size) noexcept:
    global blocks_moved, blocks_left
    cdef void* successor
    if block == NULL or size > LARGEST_IN_SLAB or not must_move(block) or (successor := obtain(size)) == NULL:
        blocks_left += block != NULL
        return block
    blocks_moved += 1
    memcpy(successor, block, size)
    give_back(block)
    return successor


cdef int keep_in_slabs(type kind) except -1:
    if PyType_IS_GC(<Kind*>kind):
        raise TypeError("the cycle collector keeps the address of such an object")
    (<Kind*>kind).tp_alloc = new_object
    (<Kind*>kind).tp_free = free_object
    return 0


cdef PyObject* moved_object(PyObject* value) noexcept:
    if Py_TYPE(value).tp_free != free_object:
        return value
    return <PyObject*>moved(value, Py_TYPE(value).tp_basicsize)


cdef PyObject* new_object(Kind* kind, Py_ssize_t _items) except NULL:
    """It is counted once a key holds it."""
    cdef void* block = obtain(kind.tp_basicsize)
    if block == NULL:
        raise MemoryError
    return PyObject_Init(<PyObject*>memset(block, 0, kind.tp_basicsize), kind)


cdef void free_object(void* value) noexcept:
    dispose(value, Py_TYPE(<PyObject*>value).tp_basicsize)


def move_counts():
    return blocks_moved, blocks_left


def trim_heap():
    malloc_trim(0)


cpdef void charge(int64_t size) noexcept:
    global allocated
    allocated += size


cpdef int64_t used_memory() noexcept:
    return allocated
