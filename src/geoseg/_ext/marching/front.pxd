# The front of fast marching: a priority queue from which the nearest entries are taken in groups.
# An entry's key orders it by its distance from the sources, so "nearest" means "of lowest key".
#
# The queue is an incremental quicksort. Pivots divide the entries into unsorted groups, and only
# the nearest group is ever divided further. The loops over entries add the result of a comparison
# to an index instead of branching on it, because the processor could not predict such a branch.
#
# Reference: G. Navarro and R. Paredes, "On sorting, heaps, and minimum spanning trees",
# Algorithmica 57(4), 2010.

from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from geoseg._ext.marching.entries cimport Entries, Entry, append, key_of, reserve

cdef enum:
    # If a front needs more pivots than this, its two farthest groups are merged.
    MAX_PIVOTS = 48

# A struct of zeros is an empty front.
ctypedef struct Front:
    # There are `count` pivots and `count` + 1 groups. `groups[count]` is the nearest group.
    int count
    # The pivots decrease, and no key in `groups[i]` is below `pivots[i]`.
    uint64_t pivots[MAX_PIVOTS]
    Entries groups[MAX_PIVOTS + 1]


cdef inline bint front_push(Front* front, Entry entry) noexcept nogil:
    """Add an entry to the group that its key belongs in. Return False if memory ran out."""
    cdef int group = 0, i
    for i in range(front.count):
        group += key_of(entry) < front.pivots[i]
    return append(&front.groups[group], entry)


cdef inline bint remove_pivot(Front* front, int index, size_t entry_size) noexcept nogil:
    """Merge the groups on either side of a pivot. Return False if memory ran out."""
    cdef Entries* far = &front.groups[index]
    cdef Entries near = front.groups[index + 1]
    cdef int i
    if near.size:
        if not reserve(far, near.size, entry_size):
            return False
        memcpy(<char*>far.data + far.size * entry_size, near.data, near.size * entry_size)
    far.size, near.size = far.size + near.size, 0
    for i in range(index + 1, front.count):
        front.pivots[i - 1], front.groups[i] = front.pivots[i], front.groups[i + 1]
    # The emptied group keeps its memory, for the next pivot to use.
    front.groups[front.count] = near
    front.count -= 1
    return True


cdef inline bint add_pivot(Front* front, uint64_t pivot, Entry* entries) noexcept nogil:
    """Move the nearest group's entries that are below a pivot into a new nearest group.

    `entries` is the nearest group's data. Return False if memory ran out.
    """
    if front.count == MAX_PIVOTS and not remove_pivot(front, 0, sizeof(Entry)):
        return False
    cdef Entries* far = &front.groups[front.count]
    cdef Entries* near = far + 1
    cdef uint32_t size = far.size, moved = 0, i
    if not reserve(near, size, sizeof(Entry)):
        return False
    cdef Entry* target = <Entry*>near.data
    cdef Entry entry
    # Each entry is written to both groups, but only one of the two groups advances past it.
    for i in range(size):
        entry = entries[i]
        target[moved] = entries[i - moved] = entry
        moved += key_of(entry) < pivot
    far.size, near.size = size - moved, moved
    front.pivots[front.count] = pivot
    front.count += 1
    return True


cdef inline bint narrow_nearest(Front* front, uint32_t most, Entry* entries) noexcept nogil:
    """Divide the nearest group until it has at most `most` entries, or its keys are all equal.

    The value passed as `entries` is ignored. Its type selects the specialisation of the fused type
    `Entry`. Return False if memory ran out.
    """
    cdef uint32_t size = front.groups[front.count].size
    cdef uint64_t a, b, c, median
    while size > most:
        entries = <Entry*>front.groups[front.count].data
        # The pivot is the median of three keys, from the middle of each third of the group.
        a, b = key_of(entries[size // 6]), key_of(entries[size // 2])
        c = key_of(entries[size - size // 6])
        median = max(min(a, b), min(max(a, b), c))
        if not add_pivot(front, median, entries):
            return False
        size = front.groups[front.count].size
        if size == 0:
            # The median was the smallest key, so split off the entries that are equal to it.
            front.count -= 1
            return add_pivot(front, median + 1, entries)
    return True


cdef inline void free_front(Front* front) noexcept nogil:
    cdef int i
    for i in range(MAX_PIVOTS + 1):
        free(front.groups[i].data)
