# A binary min-heap of (distance, pixel) entries, for distances that are not negative.

from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport realloc

from geoseg._ext.common.platform cimport Index

# The bits of such a float sort as the float does, so one integer comparison orders two entries.
ctypedef uint64_t Entry32  # the bits of a float32 distance, then the pixel

ctypedef struct Entry64:
    uint64_t bits          # of a float64 distance
    uint32_t pixel

ctypedef fused Entry:
    Entry32
    Entry64

# A growing array of one kind of entry. All zeros is empty; its owner frees `data`.
ctypedef struct Entries:
    void* data
    uint32_t size
    uint32_t capacity


cdef inline uint64_t key_of(Entry entry) noexcept nogil:
    if Entry is Entry32:
        return entry
    else:
        return entry.bits


cdef inline Index pixel_of(Entry entry) noexcept nogil:
    if Entry is Entry32:
        return <uint32_t>entry
    else:
        return entry.pixel


cdef inline bint grow(Entries* entries, size_t entry_size) noexcept nogil:
    cdef uint64_t capacity = 2 * <uint64_t>entries.capacity + 32
    cdef void* data = NULL if capacity >> 32 else realloc(entries.data, capacity * entry_size)
    if data == NULL:
        return False
    entries.data = data
    entries.capacity = <uint32_t>capacity
    return True


cdef inline bint append(Entries* entries, Entry entry) noexcept nogil:
    """Add an entry at the end. False means that memory ran out."""
    if entries.size == entries.capacity and not grow(entries, sizeof(Entry)):
        return False
    (<Entry*>entries.data)[entries.size] = entry
    entries.size += 1
    return True


cdef inline void sift_up(Entry* slots, size_t at, Entry entry) noexcept nogil:
    while at > 0 and key_of(entry) < key_of(slots[(at - 1) >> 1]):
        slots[at] = slots[(at - 1) >> 1]
        at = (at - 1) >> 1
    slots[at] = entry


cdef inline bint heap_push(Entries* heap, Entry entry) noexcept nogil:
    """Add an entry in order. False means that memory ran out."""
    if not append(heap, entry):
        return False
    sift_up(<Entry*>heap.data, heap.size - 1, entry)
    return True


cdef inline void heap_pop(Entries* heap, Entry* least) noexcept nogil:
    """Take the least entry from a heap that is not empty."""
    cdef Entry* slots = <Entry*>heap.data
    cdef size_t size = heap.size - 1, hole = 0, child = 1
    least[0] = slots[0]
    # Move the emptied slot down to a leaf, and then sift the last entry up from there. That entry
    # nearly always belongs at the bottom, and the choice of child needs no branch.
    while child < size:
        child += key_of(slots[child + 1]) < key_of(slots[child])
        slots[hole] = slots[child]
        hole = child
        child = 2 * child + 1
    if hole < size:
        sift_up(slots, hole, slots[size])
    heap.size = <uint32_t>size
