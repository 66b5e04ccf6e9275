from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index


# The fields of `Parameters` in models/_auto/parameters.py, which says what they mean.
ctypedef struct Parameters:
    float flat_cost, edge_gain, edge_memory, sharpness, depth, slant, backwards, floor, decay
    float radius, near_weight, affinity, tolerance, frame, prior_edge_weight


cdef inline Parameters as_parameters(p) except *:
    return Parameters(
        p.flat_cost, p.edge_gain, p.edge_memory, p.sharpness, p.depth, p.slant, p.backwards,
        p.floor, p.decay, p.radius, p.near_weight, p.affinity, p.tolerance, p.frame,
        p.prior_edge_weight,
    )


# What the image says at each pixel, as seen from the markers. c is the mean of z at them.
ctypedef struct Features:
    const float* r  # the Euclidean distance from the markers
    float* slope    # G: |∇z| over the contrast near the markers
    float* barrier   # d: the most |z − c| on the best path from the markers, over that contrast
    float* cos_angle   # the cosine of the angle between ∇|z − c| and ∇r


# Write the features, and the cost of marching. Pixels of `excluded` are not of the
# markers' region and do not count as near them. No marker is one.
cdef Status compute_features(
    const Grid* grid, const float* z, Index channels, const uint8_t* excluded,
    const Parameters* parameters, const Features* features, float* cost, Executor* executor,
) noexcept nogil
