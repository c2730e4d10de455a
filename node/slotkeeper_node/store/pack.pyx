"""A short run of byte strings in one allocation, each after its length. Small values are made of these."""

from libc.stdint cimport UINT32_MAX
from libc.string cimport memmove

from slotkeeper_node.store.memory cimport moved, release, resize


cdef int splice(Pack* pack, uint32_t offset, uint32_t removed, Span* items, uint32_t added) except -1:
    cdef uint32_t rest = skip(pack, offset, removed)
    cdef size_t room = 0
    cdef uint32_t index
    if added == 0 and removed == pack.count:
        empty(pack)
        return 0
    for index in range(added):
        room += items[index].length + (1 if items[index].length < LONG_ITEM else 1 + sizeof(uint32_t))
    make_room(pack, offset, rest, room)
    cdef char* target = pack.data + offset
    for index in range(added):
        target = write_item(target, items[index])
    pack.count += added - removed
    return 0


cdef int extend(Pack* pack, Pack* source, uint32_t first) except -1:
    cdef uint32_t start = skip(source, 0, first)
    cdef uint32_t end = pack.size
    if start < source.size:
        make_room(pack, end, end, source.size - start)
        memcpy(pack.data + end, source.data + start, source.size - start)
        pack.count += source.count - first
    return 0


cdef void empty(Pack* pack) noexcept:
    release(pack.data, pack.size)
    pack[0] = Pack(NULL, 0, 0, False)


cdef void move_pack(Pack* pack) noexcept:
    cdef char* data = <char*>moved(pack.data, pack.size)
    if data != pack.data:
        pack.data = data


cdef inline int make_room(Pack* pack, uint32_t start, uint32_t stop, size_t room) except -1:
    """Turns the bytes from `start` to `stop` into `room` bytes that the caller fills."""
    cdef size_t size = pack.size - (stop - start) + room
    if size > UINT32_MAX:
        raise OverflowError("the item is too long to store")
    if size > pack.size:
        pack.data = <char*>resize(pack.data, pack.size, size)
    memmove(pack.data + start + room, pack.data + stop, pack.size - stop)
    if size < pack.size:
        pack.data = <char*>resize(pack.data, pack.size, size)
    pack.size = size
    return 0


cdef inline char* write_item(char* target, Span item) noexcept:
    cdef uint32_t length = item.length
    target[0] = <char>min(length, LONG_ITEM)
    target += 1
    if length >= LONG_ITEM:
        memcpy(target, &length, sizeof(length))
        target += sizeof(length)
    memcpy(target, item.data, length)
    return target + length
