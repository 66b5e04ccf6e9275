"""Give each pixel to the nearer of two sets of markers, without the GIL."""

from geoseg cimport cython_api

import numpy as np


def distance_from(const float[:, ::1] image, const unsigned char[:, ::1] markers):
    """Return the geodesic distance from a mask of markers."""
    if np.shape(image) != np.shape(markers) or image.size == 0:
        raise ValueError("the image and the markers must have one shape, and not be empty")
    cdef ptrdiff_t[2] shape = [image.shape[0], image.shape[1]]
    cdef double[3] options = [cython_api.SWEEPS, 20, cython_api.END]
    cdef float[:, ::1] distance = np.empty(np.shape(image), np.float32)
    cdef int status
    with nogil:
        status = cython_api.geodesic_distance(
            ndim=2, shape=shape, spacing=NULL, channels=1, image=&image[0, 0],
            markers=&markers[0, 0], anti_markers=NULL, options=options, distance=&distance[0, 0],
            poll=NULL, context=NULL,
        )
    if status != cython_api.OK:
        raise ValueError(cython_api.message(status).decode())
    return np.asarray(distance)


def nearer(image, first, second):
    """Return where the geodesic distance from `first` is below that from `second`."""
    return distance_from(image, first) < distance_from(image, second)
