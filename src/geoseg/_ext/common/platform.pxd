from libc.stdint cimport int64_t

ctypedef int64_t Index


cdef extern from "platform.h" nogil:
    # C's `restrict` pointers, which let a loop vectorise. An Out may not overlap another argument.
    ctypedef const float* In "geoseg_in"
    ctypedef float* Out "geoseg_out"

    # A bare literal is a double, and would halve the width of every vector that it touches.
    const float ZERO "0.0f"
    const float HALF "0.5f"
    const float ONE "1.0f"
    const float TWO "2.0f"
    const double PI "3.14159265358979323846"  # M_PI is not standard C

    void* allocate "geoseg_allocate" (Index count, size_t item_size)  # zeroed, or NULL
    void release "geoseg_release" (void* block)  # takes NULL
    void prefetch "geoseg_prefetch" (const void* address)
    unsigned flush_subnormals "geoseg_flush_subnormals" ()
    void restore_subnormals "geoseg_restore_subnormals" (unsigned mode)
    int vector_level "geoseg_vector_level" ()


cdef inline Index ceil_div(Index a, Index b) noexcept nogil:
    return (a + b - 1) // b
