"""Give each pixel to the nearer of two sets of markers, without the GIL."""

from geoseg cimport cython_api

import numpy as np


def nearer(
    const float[:, ::1] image, const unsigned char[:, ::1] first, const unsigned char[:, ::1] second
):
    """Return where the geodesic distance from `first` is below that from `second`."""
    cdef ptrdiff_t[2] shape = [image.shape[0], image.shape[1]]
    if not np.shape(image) == np.shape(first) == np.shape(second) or image.size == 0:
        raise ValueError("the image and the markers must have one shape, and not be empty")
    cdef float[:, :, ::1] distance = np.empty((2, shape[0], shape[1]), np.float32)
    cdef double[3] options = [cython_api.SWEEPS, 20, cython_api.END]
    cdef int status
    with nogil:
        status = cython_api.geodesic_distance(
            2, shape, NULL, 1, &image[0, 0], &first[0, 0], NULL, options, &distance[0, 0, 0],
            NULL, NULL,
        ) or cython_api.geodesic_distance(
            2, shape, NULL, 1, &image[0, 0], &second[0, 0], NULL, options, &distance[1, 0, 0],
            NULL, NULL,
        )
    if status != cython_api.OK:
        raise ValueError(cython_api.message(status).decode())
    return np.less(distance[0], distance[1])
