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
    WINDOW_LOW = 101
    WINDOW_HIGH = 102
    MAX_DISTANCE = 103
    SWEEPS = 104
    BETA = 105
    DIFFUSION = 106
    FIDELITY = 107
    COST_FLOOR = 108
    EUCLIDEAN_WEIGHT = 109
    ANTI_DECAY = 110
    LAM1 = 111
    LAM2 = 112
    THETA = 113
    MU = 114
    SOLVER = 115
    TOL = 116
    MAX_ITER = 117
    THRESHOLD = 118
    TAU = 119
    ZETA = 120
    PATIENCE = 121
    EPSILON = 122
    EPSILON2 = 123

# The values of SOLVER
cpdef enum:
    SOLVER_AOS = 0
    SOLVER_PRIMAL_DUAL = 1

# The entries of `report`
cpdef enum:
    REPORT_ENERGY = 0
    REPORT_GAP = 1
    REPORT_ITERATIONS = 2
    REPORT_CONVERGED = 3
    REPORT_SIZE = 8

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
