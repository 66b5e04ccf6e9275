# The entries of fast marching's priority queue, and resizable arrays of those entries.
#
# An entry pairs a distance with a pixel. Floats that are not negative keep their order when their
# bits are read as unsigned integers. So entries are compared by an integer key, from `key_of`.

from libc.stdint cimport UINT32_MAX, uint32_t, uint64_t
from libc.stdlib cimport realloc

from geoseg._ext.common.platform cimport Index

cdef enum:
    # An array grows to twice the size that is needed, plus this many entries.
    SPARE_ENTRIES = 64

# The high half holds the bits of a float32 distance, and the low half holds the pixel.
ctypedef uint64_t Entry32

# `bits` holds the bits of a float64 distance.
ctypedef struct Entry64:
    uint64_t bits
    uint32_t pixel

ctypedef fused Entry:
    Entry32
    Entry64

# This is an array of either `Entry32` or `Entry64`. A struct of zeros is an empty array. The owner
# frees `data`.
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
    """Reallocate, with room for at least `count` more entries. Return False if memory ran out."""
    cdef uint64_t capacity = 2 * (entries.size + count) + SPARE_ENTRIES
    if capacity > UINT32_MAX:
        return False
    cdef void* data = realloc(entries.data, capacity * entry_size)
    if data == NULL:
        return False
    entries.data = data
    entries.capacity = <uint32_t>capacity
    return True


cdef inline bint reserve(Entries* entries, uint64_t count, size_t entry_size) noexcept nogil:
    """Make room for `count` more entries. Return False if memory ran out."""
    return entries.size + count <= entries.capacity or grow(entries, count, entry_size)


cdef inline bint append(Entries* entries, Entry entry) noexcept nogil:
    """Add an entry at the end. Return False if memory ran out."""
    if not reserve(entries, 1, sizeof(Entry)):
        return False
    (<Entry*>entries.data)[entries.size] = entry
    entries.size += 1
    return True
