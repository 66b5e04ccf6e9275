from libc.stdint cimport uint8_t

from geoseg._ext.cues cimport Cues, Taste
from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status


# What the markers say of the object's size, and where the grid lies in the image.
ctypedef struct Setting:
    float offset     # added to the distance from the seeds, as if they had grown from one click
    float seed_hole  # the price of cutting round a seed alone, and
    float stop_hole  # round a stop
    int inner[6]     # for each end of each axis: the image goes on there, so g is 1


ctypedef struct Pricing:
    const Grid* grid
    Taste taste
    Setting setting
    Cues cues
    const float* T       # the geodesic distance from the seeds; finite
    const float* stop_r  # the Euclidean distance from the stops, or inf
    const uint8_t* wall
    # The outputs, which overlap nothing.
    float* weight
    float* rho
    float* forcing


# Write the weight g ρ, ρ and the forcing, with nothing pinned.
cdef Status price(const Pricing* job, Host* host) noexcept nogil

# Pin the wall out, and refund what the total variation charges for touching it.
cdef Status seal(
    const Grid* grid, const uint8_t* wall, float* weight, float* forcing, Host* host
) noexcept nogil
