# Growing arrays of (distance, pixel) entries, for distances that are not negative.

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


cdef inline bint grow(Entries* entries, uint64_t count, size_t entry_size) noexcept nogil:
    cdef uint64_t capacity = 2 * (entries.size + count) + 64
    cdef void* data = NULL if capacity >> 32 else realloc(entries.data, capacity * entry_size)
    if data == NULL:
        return False
    entries.data = data
    entries.capacity = <uint32_t>capacity
    return True


cdef inline bint reserve(Entries* entries, uint64_t count, size_t entry_size) noexcept nogil:
    """Make room for `count` more entries. False means that memory ran out."""
    return entries.size + count <= entries.capacity or grow(entries, count, entry_size)


cdef inline bint append(Entries* entries, Entry entry) noexcept nogil:
    """Add an entry at the end. False means that memory ran out."""
    if not reserve(entries, 1, sizeof(Entry)):
        return False
    (<Entry*>entries.data)[entries.size] = entry
    entries.size += 1
    return True
