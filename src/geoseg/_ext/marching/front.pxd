# The front of a fast marching: a binary heap, and bins where entries wait until their turn is near.
#
# Pixels leave through the heap alone, in exact order. The bins keep it a few levels deep however
# long the front grows, and most entries that a better one replaces are dropped before they get in.

from libc.stdint cimport uint32_t
from libc.stdlib cimport free

from geoseg._ext.heap cimport Entries, Entry, append, heap_push, key_of

cdef enum:
    LEVELS = 4    # an entry's rank is the top four bytes of its key
    DIGITS = 256
    BATCH = 12    # entries to gather in the heap at once
    SPLIT = 32    # a bin that holds more is spread over the level below

# All zeros is an empty front.
ctypedef struct Front:
    Entries heap      # the entries whose rank is at most the horizon
    uint32_t horizon  # never falls
    # Bin `level * DIGITS + digit` holds the ranks that match the horizon in the bytes above
    # `level`, and have the greater value `digit` in that byte.
    Entries bins[LEVELS * DIGITS]


cdef inline bint front_push(Front* front, Entry entry) noexcept nogil:
    """Add an entry. False means that memory ran out."""
    cdef uint32_t rank = <uint32_t>(key_of(entry) >> 32), change = rank ^ front.horizon
    if rank <= front.horizon:
        return heap_push(&front.heap, entry)
    cdef uint32_t level = (change > 0xFF) + (change > 0xFFFF) + (change > 0xFFFFFF)
    return append(&front.bins[level * DIGITS + (rank >> 8 * level & 0xFF)], entry)


cdef inline Entries* front_advance(Front* front) noexcept nogil:
    """Move the horizon to the next bin, or return NULL if the heap should be served first.

    The caller empties the bin and pushes what it still wants of it again.
    """
    cdef uint32_t level, digit, shift, below
    cdef Entries* next_bin
    if front.heap.size >= BATCH:
        return NULL
    for level in range(LEVELS):
        # A long stride with work in hand would send all that the work finds into the heap.
        if level > 1 and front.heap.size:
            break
        shift = 8 * level
        for digit in range((front.horizon >> shift & 0xFF) + 1, DIGITS):
            next_bin = &front.bins[level * DIGITS + digit]
            if next_bin.size:
                below = (<uint32_t>1 << shift) - 1
                front.horizon = (front.horizon >> shift >> 8 << 8 | digit) << shift
                if level < 3 and next_bin.size <= SPLIT:
                    front.horizon |= below
                return next_bin
    return NULL


cdef inline void front_clear(Front* front) noexcept nogil:
    cdef int i
    free(front.heap.data)
    for i in range(LEVELS * DIGITS):
        free(front.bins[i].data)
