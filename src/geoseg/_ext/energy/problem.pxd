# What a solver is given: the energy Σ weight |∇u| + forcing u, which is equation (18).

from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.py_executor cimport as_grid


# forcing = ω² (λ₁ (z − c₁)² − λ₂ (z − c₂)²) + θ D, with the squares as means over the channels
ctypedef struct Fit:
    const float* z              # channel first; NULL if the forcing is fixed
    Index channels
    const float* distance       # D, or NULL for 0
    const float* omega_squared  # NULL for 1; it weights the means too
    const float* hull           # of the markers, as 0 and 1; it may be the solver's start
    float theta
    float lam[2]
    double* means               # c₁ for each channel, then c₂; NaN until `update_fit` sets them


ctypedef struct Problem:
    Grid grid
    const float* weight  # finite and not negative
    float* forcing       # only read if it is fixed; a fit rewrites it whenever its means move
    Fit fit


cdef inline const float* first_pixel(const float[:, :, ::1] array) noexcept:
    if array is None:
        return NULL
    return &array[0, 0, 0]


cdef inline Problem as_problem(problem, u) except *:
    """Point into the arrays of a Python `Problem`, which must outlive the result."""
    cdef Problem p
    p.grid, p.fit.z = as_grid(problem.layout, (problem.weight, problem.forcing, u)), NULL
    p.weight, p.forcing = first_pixel(problem.weight), <float*>first_pixel(problem.forcing)
    if (fit := problem.fit) is None:
        return p
    cdef double[:, ::1] means = fit.means
    p.fit.z, p.fit.channels, p.fit.means = first_pixel(fit.z[0]), len(fit.z), &means[0, 0]
    p.fit.distance, p.fit.omega_squared = first_pixel(fit.distance), first_pixel(fit.omega_squared)
    p.fit.hull, p.fit.theta, p.fit.lam = first_pixel(fit.hull), fit.theta, fit.lam
    return p
