"""The energy that the solvers minimise."""

from libc.math cimport INFINITY, fabsf, isfinite, sqrtf

from geoseg._ext.grid cimport row_count, step_on
from geoseg._ext.host cimport CANCELLED, CHUNK, OK, OVERFLOWED, checkpoint
from geoseg._ext.lanes cimport total
from geoseg._ext.platform cimport In, Index, Out, ZERO, ceil_div
from geoseg._ext.runner cimport Runner, as_grid


cdef inline void energy_terms(
    Index count, const Grid* grid, In weight, In forcing, In u, In next_plane, In next_row,
    In next_column, Out terms,
) noexcept nogil:
    cdef float r0 = <float>(1 / grid.h[0]), r1 = <float>(1 / grid.h[1]), r2 = <float>(1 / grid.h[2])
    cdef float d0, d1, d2, force
    cdef Index x
    for x in range(count):
        d0 = r0 * (next_plane[x] - u[x])
        d1 = r1 * (next_row[x] - u[x])
        d2 = r2 * (next_column[x] - u[x])
        force = forcing[x] if fabsf(forcing[x]) < <float>INFINITY else ZERO
        terms[x] = weight[x] * sqrtf(d0 * d0 + d1 * d1 + d2 * d2) + force * u[x]


cdef extern Status measure_energy(
    const Grid* grid, const float* weight, const float* forcing, const float* u, double* energy,
    Host* host,
) noexcept nogil:
    cdef Index width = grid.n[2], row, chunk, count, at, plane_on, row_on
    cdef float terms[CHUNK]
    energy[0] = 0
    for row in range(row_count(grid)):
        plane_on, row_on = step_on(grid, row, 0), step_on(grid, row, 1)
        for chunk in range(ceil_div(width - 1, CHUNK)):
            at, count = row * width + chunk * CHUNK, min(CHUNK, width - 1 - chunk * CHUNK)
            energy_terms(
                count, grid, weight + at, forcing + at, u + at, u + at + plane_on, u + at + row_on,
                u + at + 1, terms,
            )
            energy[0] += total(count, terms)
        at = row * width + width - 1
        energy_terms(
            1, grid, weight + at, forcing + at, u + at, u + at + plane_on, u + at + row_on, u + at,
            terms,
        )
        energy[0] += terms[0]
        if checkpoint(host, width + 16):
            return CANCELLED
    return OK if isfinite(energy[0]) else OVERFLOWED


def energy(
    layout, const float[:, :, ::1] weight, const float[:, :, ::1] forcing,
    const float[:, :, ::1] u, Runner runner,
):
    """Return the energy of u."""
    cdef Grid grid = as_grid(layout, (weight, forcing, u))
    cdef Host* host = runner.begin(None)
    cdef Status status
    cdef double result
    with nogil:
        status = measure_energy(
            &grid, &weight[0, 0, 0], &forcing[0, 0, 0], &u[0, 0, 0], &result, host
        )
    runner.finish(status)
    return result
