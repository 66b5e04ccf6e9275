# The problem that a solver is given: to minimise Σ weight |∇u| + forcing u over u in [0, 1].
#
# The forcing is either fixed, or given by a fit to an image. These structs mirror the Python
# classes of the same names in `_core/problem.py`. Their arrays have the grid's shape, unless a
# comment says otherwise.

from libc.string cimport memset

from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.py_executor cimport as_grid


# A fit gives the forcing of the paper's equation (18):
#
#     forcing = ω² (λ₁ (z − c₁)² − λ₂ (z − c₂)²) + θ D
#
# c₁ and c₂ are the means of the image z inside and outside the mask. Each square is averaged over
# the channels. D is a distance from the markers. The factor ω² is not in (18), and is 1 except in
# `models.LiuGeodesic`, where it has a value for each pixel.
ctypedef struct Fit:
    # The image has the shape (channels, *grid). If z is NULL, the forcing is fixed, and the other
    # fields are not used.
    const float* z
    Index channels
    # This is D. NULL stands for 0.
    const float* distance
    # This is ω², which also weights the means. NULL stands for 1.
    const float* omega_squared
    # This is 1 on the markers' convex hull and 0 elsewhere. It gives the first means. It may be the
    # same array as the solver's u, so a solver must read it before changing u.
    const float* hull
    float theta
    float lam[2]
    # This has the shape (2, channels), for c₁ and c₂. It holds NaN until `update_fit` writes it.
    double* means


ctypedef struct Problem:
    Grid grid
    # The weight is finite and not negative.
    const float* weight
    # A solver only reads a fixed forcing. With a fit, it rewrites the forcing as the means change.
    float* forcing
    Fit fit


cdef inline Problem fixed_problem(Grid grid, const float* weight, float* forcing) noexcept nogil:
    """Return a problem with a fixed forcing. Every field of its fit is 0 or NULL."""
    cdef Problem problem
    memset(&problem, 0, sizeof(Problem))
    problem.grid, problem.weight, problem.forcing = grid, weight, forcing
    return problem


cdef inline const float* first_pixel(const float[:, :, ::1] array) noexcept:
    """Return the address of an array's data, or NULL for None."""
    if array is None:
        return NULL
    return &array[0, 0, 0]


cdef inline Problem as_problem(problem, u) except *:
    """Convert a Python `Problem`, whose arrays must outlive the struct that points to them."""
    cdef Grid grid = as_grid(problem.layout, (problem.weight, problem.forcing, u))
    cdef Problem result = fixed_problem(
        grid, first_pixel(problem.weight), <float*>first_pixel(problem.forcing)
    )
    fit = problem.fit
    if fit is None:
        return result
    cdef double[:, ::1] means = fit.means
    result.fit.z = first_pixel(fit.z[0])
    result.fit.channels = len(fit.z)
    result.fit.distance = first_pixel(fit.distance)
    result.fit.omega_squared = first_pixel(fit.omega_squared)
    result.fit.hull = first_pixel(fit.hull)
    result.fit.theta = fit.theta
    result.fit.lam = fit.lam
    result.fit.means = &means[0, 0]
    return result
