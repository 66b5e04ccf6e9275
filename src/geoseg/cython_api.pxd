# geoseg's kernels for Cython. Nothing needs to be linked:
#
#     from geoseg cimport cython_api
#
# These are the functions and constants of include/geoseg.h without their prefix. That header gives
# the layouts, the ownership and the meaning of each argument.

# Statuses
cpdef enum:
    OK = 0
    CANCELLED = 1
    NO_MEMORY = 2
    OVERFLOWED = 3
    NULL_ARRAY = 4
    OVERLAP = 5
    BAD_SHAPE = 6
    BAD_SPACING = 7
    UNKNOWN_OPTION = 8
    BAD_OPTION = 9
    BAD_IMAGE = 10
    BAD_COST = 11
    BAD_FORCING = 12
    BAD_WEIGHT = 13
    BAD_START = 14
    NO_MARKERS = 15
    MARKER_CONFLICT = 16

# The keys of `options`
cpdef enum:
    END = 0
    WINDOW_LOW = 1
    WINDOW_HIGH = 2
    MAX_DISTANCE = 3
    SWEEPS = 4
    BETA = 5
    DIFFUSION = 6
    FIDELITY = 7
    COST_FLOOR = 8
    EUCLIDEAN_WEIGHT = 9
    ANTI_DECAY = 10
    LAM1 = 11
    LAM2 = 12
    THETA = 13
    MU = 14
    USE_PRIMAL_DUAL = 15
    TOL = 16
    MAX_ITER = 17
    THRESHOLD = 18
    TAU = 19
    ZETA = 20
    PATIENCE = 21
    EPSILON = 22
    EPSILON2 = 23

# The entries of `report`
cpdef enum:
    ENERGY = 0
    GAP = 1
    ITERATIONS = 2
    CONVERGED = 3
    REPORT_SIZE = 4

ctypedef int (*Poll)(void* context) noexcept nogil

cdef int version() noexcept nogil

cdef const char* message(int status) noexcept nogil

cdef int fast_marching(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* cost,
    const unsigned char* sources, const double* options, float* distance, Poll poll, void* context,
) noexcept nogil

cdef int fast_marching_double(
    int ndim, const ptrdiff_t* shape, const double* spacing, const double* cost,
    const unsigned char* sources, const double* options, double* distance, Poll poll, void* context,
) noexcept nogil

cdef int smooth(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const double* options, float* smoothed, Poll poll, void* context,
) noexcept nogil

cdef int geodesic_distance(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const unsigned char* markers, const unsigned char* anti_markers, const double* options,
    float* distance, Poll poll, void* context,
) noexcept nogil

cdef int aos(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* forcing,
    const float* weight, const double* options, float* u, double* report, Poll poll, void* context,
) noexcept nogil

cdef int primal_dual(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* forcing,
    const float* weight, const double* options, float* u, double* report, Poll poll, void* context,
) noexcept nogil

cdef int segment_geodesic(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const unsigned char* markers, const unsigned char* anti_markers, const double* options,
    unsigned char* mask, double* report, Poll poll, void* context,
) noexcept nogil
