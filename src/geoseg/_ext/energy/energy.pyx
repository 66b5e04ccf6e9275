"""The value of the energy that the solvers minimise, which is the paper's equation (18):

    Σ weight |∇u| + forcing u

The gradient is by forward differences, which are 0 at the far border. Each pixel's term is computed
in float32, and the terms are added in double precision.
"""

from libc.math cimport INFINITY, fabsf, isfinite, sqrtf

from geoseg._ext.common.executor cimport CANCELLED, CHUNK, ITEM_OVERHEAD, OK, OVERFLOWED, checkpoint
from geoseg._ext.common.grid cimport offset_after, row_count
from geoseg._ext.common.platform cimport ZERO, In, Index, Out, ceil_div
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.common.reductions cimport total


cdef inline void energy_terms(
    Index count, const Grid* grid, In weight, In forcing, In u, In next_plane, In next_row,
    In next_column, Out terms,
) noexcept nogil:
    """Write each pixel's term of the energy. The `next_` arrays hold u at its three neighbours."""
    cdef float r0 = <float>(1 / grid.h[0]), r1 = <float>(1 / grid.h[1]), r2 = <float>(1 / grid.h[2])
    cdef float d0, d1, d2, force
    cdef Index x
    for x in range(count):
        d0 = r0 * (next_plane[x] - u[x])
        d1 = r1 * (next_row[x] - u[x])
        d2 = r2 * (next_column[x] - u[x])
        force = forcing[x] if fabsf(forcing[x]) < <float>INFINITY else ZERO
        terms[x] = weight[x] * sqrtf(d0 * d0 + d1 * d1 + d2 * d2) + force * u[x]


cdef extern Status compute_energy(
    const Grid* grid, const float* weight, const float* forcing, const float* u, double* energy,
    Executor* executor,
) noexcept nogil:
    cdef Index width = grid.n[2], row, chunk, count, at, plane_step, row_step
    cdef float terms[CHUNK]
    energy[0] = 0
    for row in range(row_count(grid)):
        plane_step, row_step = offset_after(grid, row, 0), offset_after(grid, row, 1)
        for chunk in range(ceil_div(width - 1, CHUNK)):
            at, count = row * width + chunk * CHUNK, min(CHUNK, width - 1 - chunk * CHUNK)
            energy_terms(
                count, grid, weight + at, forcing + at, u + at, u + at + plane_step,
                u + at + row_step, u + at + 1, terms,
            )
            energy[0] += total(count, terms)
        # The last pixel of the row is passed as its own `next_column`, which makes that difference
        # 0.
        at = row * width + width - 1
        energy_terms(
            1, grid, weight + at, forcing + at, u + at, u + at + plane_step, u + at + row_step,
            u + at, terms,
        )
        energy[0] += terms[0]
        if checkpoint(executor, width + ITEM_OVERHEAD) != OK:
            return CANCELLED
    return OK if isfinite(energy[0]) else OVERFLOWED


def energy(
    layout, const float[:, :, ::1] weight, const float[:, :, ::1] forcing, const float[:, :, ::1] u,
    PyExecutor py_executor,
):
    """Return the energy of u."""
    cdef Grid grid = as_grid(layout, (weight, forcing, u))
    cdef Executor* executor = py_executor.begin(None)
    cdef double result
    with nogil:
        status = compute_energy(
            &grid, &weight[0, 0, 0], &forcing[0, 0, 0], &u[0, 0, 0], &result, executor
        )
    py_executor.finish(status)
    return result
