# The constants of geoseg.h.

cdef extern from "geoseg.h" nogil:
    enum:
        GEOSEG_OK
        GEOSEG_CANCELLED
        GEOSEG_NO_MEMORY
        GEOSEG_OVERFLOWED
        GEOSEG_NULL_ARRAY
        GEOSEG_OVERLAP
        GEOSEG_BAD_SHAPE
        GEOSEG_BAD_SPACING
        GEOSEG_UNKNOWN_OPTION
        GEOSEG_BAD_OPTION
        GEOSEG_BAD_IMAGE
        GEOSEG_BAD_COST
        GEOSEG_BAD_FORCING
        GEOSEG_BAD_WEIGHT
        GEOSEG_BAD_START
        GEOSEG_NO_MARKERS
        GEOSEG_MARKER_CONFLICT

    enum:
        GEOSEG_END
        GEOSEG_WINDOW_LOW
        GEOSEG_WINDOW_HIGH
        GEOSEG_MAX_DISTANCE
        GEOSEG_SWEEPS
        GEOSEG_BETA
        GEOSEG_DIFFUSION
        GEOSEG_FIDELITY
        GEOSEG_COST_FLOOR
        GEOSEG_EUCLIDEAN_WEIGHT
        GEOSEG_ANTI_DECAY
        GEOSEG_LAM1
        GEOSEG_LAM2
        GEOSEG_THETA
        GEOSEG_MU
        GEOSEG_USE_PRIMAL_DUAL
        GEOSEG_TOL
        GEOSEG_MAX_ITER
        GEOSEG_THRESHOLD
        GEOSEG_TAU
        GEOSEG_ZETA
        GEOSEG_PATIENCE
        GEOSEG_EPSILON
        GEOSEG_EPSILON2

    enum:
        GEOSEG_ENERGY
        GEOSEG_GAP
        GEOSEG_ITERATIONS
        GEOSEG_CONVERGED
        GEOSEG_REPORT_SIZE

    ctypedef int (*geoseg_poll)(void* context) noexcept nogil
