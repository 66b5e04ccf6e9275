from geoseg._ext.host cimport Host, Status
from geoseg._ext.platform cimport Index


ctypedef struct Constants:
    float fit   # the weight of the intensities
    float pull  # the weight of the coarse mask
    float hold  # the share of coarse mask nearby that is not enough for a pixel to change sides


# Write the paper's fit, (z − c₁)² − (z − c₂)², as a linear function of z over (c₁ − c₂)².
#
# `sums` holds local sums for the inside and then the outside, each of the weights and then of the
# weighted channels. `line` gets the constant term and then a slope for each channel. The fit is 0
# at `level`, which is ½ in the paper, and fades where the squared contrast is below `caution`
# times its mean along the boundary. `share` is how much of each pixel's surroundings is inside.
cdef void discriminate(
    Index size, Index channels, const float* sums, const float* share, float level, float caution,
    float* line,
) noexcept nogil

# forcing = fit · clip(line(z), −1, 1) + pull (½ − share), with the pixels outside the band pinned
cdef Status force_band(
    Index size, Index channels, const float* z, const float* line, const float* share,
    Constants constants, float* forcing, Host* host,
) noexcept nogil
