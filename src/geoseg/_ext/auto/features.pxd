from libc.stdint cimport uint8_t

from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status
from geoseg._ext.platform cimport Index


# The fields of `Taste` in models/_constants.py, which says what they mean.
ctypedef struct Taste:
    float flat_cost
    float edge_gain
    float edge_memory
    float sharpness
    float depth
    float slant
    float backwards
    float floor
    float decay
    float radius
    float pinhole
    float affinity
    float tolerance
    float frame
    float shore


# What the image says at each pixel, as seen from the seeds. c is the mean of z at them.
ctypedef struct Cues:
    const float* r  # the Euclidean distance from the seeds
    float* slope    # G: |∇z| over the contrast near the seeds
    float* unlike   # d: the most |z − c| on the best path from the seeds, over that contrast
    float* facing   # the cosine of the angle between ∇|z − c| and ∇r


# Write the cues, and the cost of marching. Pixels of `wall` are not of the
# seeds' piece and do not count as near them. No seed is one.
cdef Status survey(
    const Grid* grid, const float* z, Index channels, const uint8_t* wall, const Taste* taste,
    const Cues* cues, float* cost, Host* host,
) noexcept nogil
