# The front of a fast marching: a binary heap for the nearest entries, and buckets for the rest.
#
# Pixels leave through the heap alone, in exact order. The buckets keep it small however long the
# front grows, and most entries that a better one replaces are dropped before they reach it.
#
# Reference: the radix heap of R. K. Ahuja, K. Mehlhorn, J. B. Orlin and R. E. Tarjan, "Faster
# algorithms for the shortest path problem", Journal of the ACM 37(2), 1990.

from libc.stdint cimport uint32_t
from libc.stdlib cimport free

from geoseg._ext.marching.heap cimport Entries, Entry, append, heap_push, key_of

cdef enum:
    LEVELS = 4    # an entry's rank is the top four bytes of its key
    DIGITS = 256
    BATCH = 12    # entries to gather in the heap at once
    SPLIT = 32    # a bucket that holds more is divided among those of the level below

# All zeros is an empty front.
ctypedef struct Front:
    Entries heap        # the entries whose rank is at most `heap_rank`
    uint32_t heap_rank  # never falls
    # Bucket `level * DIGITS + digit` holds the ranks that match `heap_rank` in the bytes above
    # `level`, and have the greater value `digit` in that byte.
    Entries buckets[LEVELS * DIGITS]


cdef inline bint front_push(Front* front, Entry entry) noexcept nogil:
    """Add an entry. False means that memory ran out."""
    cdef uint32_t rank = <uint32_t>(key_of(entry) >> 32), differing = rank ^ front.heap_rank
    if rank <= front.heap_rank:
        return heap_push(&front.heap, entry)
    cdef uint32_t level = (differing > 0xFF) + (differing > 0xFFFF) + (differing > 0xFFFFFF)
    return append(&front.buckets[level * DIGITS + (rank >> 8 * level & 0xFF)], entry)


cdef inline Entries* front_next_bucket(Front* front) noexcept nogil:
    """Raise `heap_rank` to the next bucket, or return NULL if the heap should be emptied first.

    The caller empties the bucket, and pushes its entries again unless they are stale.
    """
    cdef uint32_t level, digit, shift, below
    cdef Entries* bucket
    if front.heap.size >= BATCH:
        return NULL
    for level in range(LEVELS):
        # Raising it far while the heap has entries would push all their neighbours into the heap.
        if level > 1 and front.heap.size:
            break
        shift = 8 * level
        for digit in range((front.heap_rank >> shift & 0xFF) + 1, DIGITS):
            bucket = &front.buckets[level * DIGITS + digit]
            if bucket.size:
                below = (<uint32_t>1 << shift) - 1
                front.heap_rank = (front.heap_rank >> shift >> 8 << 8 | digit) << shift
                if level < 3 and bucket.size <= SPLIT:
                    front.heap_rank |= below
                return bucket
    return NULL


cdef inline void front_clear(Front* front) noexcept nogil:
    cdef int i
    free(front.heap.data)
    for i in range(LEVELS * DIGITS):
        free(front.buckets[i].data)
