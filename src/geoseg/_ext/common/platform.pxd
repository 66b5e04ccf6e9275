# The basic types and constants of the kernels, and the declarations of platform.h.

from libc.stdint cimport int64_t

ctypedef int64_t Index

cdef enum:
    # A cache line of 64 bytes holds this many floats, and so does the widest vector.
    LINE_FLOATS = 16


cdef extern from "platform.h" nogil:
    # These are C's `restrict` pointers, which let a loop vectorise. An In is only read. An Out is
    # written and may be read too, and it must not overlap any other argument.
    ctypedef const float* In "geoseg_in"
    ctypedef float* Out "geoseg_out"

    # A literal such as 0.5 is a double in Cython. It would promote its expression to double, and
    # so halve the number of pixels in a vector. These constants are floats.
    const float ZERO "0.0f"
    const float HALF "0.5f"
    const float ONE "1.0f"
    const float TWO "2.0f"
    # Standard C has no M_PI.
    const double PI "3.14159265358979323846"

    # `allocate` returns zeroed memory that starts on a cache line, or NULL if memory ran out.
    # `release` frees that memory, and does nothing with NULL.
    void* allocate "geoseg_allocate" (Index count, size_t item_size)
    void release "geoseg_release" (void* block)
    void prefetch "geoseg_prefetch" (const void* address)
    # `flush_subnormals` makes this thread round subnormal results to 0, because they are slow. It
    # returns the previous mode, for `restore_subnormals`.
    unsigned flush_subnormals "geoseg_flush_subnormals" ()
    void restore_subnormals "geoseg_restore_subnormals" (unsigned mode)
    # `vector_level` returns 0 for the baseline instruction set, 1 for AVX2 and 2 for AVX-512.
    int vector_level "geoseg_vector_level" ()


cdef inline Index ceil_div(Index a, Index b) noexcept nogil:
    """Return a/b rounded up, for a ≥ 0 and b > 0."""
    return (a + b - 1) // b


cdef inline Index pad_to_lines(Index floats) noexcept nogil:
    """Round a number of floats up to a whole number of cache lines."""
    return LINE_FLOATS * ceil_div(floats, LINE_FLOATS)


cdef inline Index pad_to_odd_lines(Index floats) noexcept nogil:
    """Round a number of floats up to an odd number of cache lines.

    Use this for the distance between arrays that one loop reads together. If they were a large
    power of 2 apart, they would map to the same cache sets and evict each other.
    """
    return LINE_FLOATS * (ceil_div(floats, LINE_FLOATS) | 1)
