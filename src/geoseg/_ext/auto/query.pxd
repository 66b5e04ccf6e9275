# The structs that the steps of the default model hand to one another.
#
# Every step takes a `Workspace`, from which it allocates its arrays and in which it records a
# failure. After a failure a step returns early, and its result must not be read. Unless the comment
# on a declaration says that an argument is written, it is only read.

from geoseg._ext.auto.geometry cimport Box, Crop, Patch, Points, Prompt
from geoseg._ext.auto.network cimport Network
from geoseg._ext.auto.pyramid cimport Pyramid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.primal_dual.primal_dual cimport PrimalDualSettings

cdef enum:
    NO_AXIS = -1


# A query holds the image, the user's prompts and the settings of one call.
ctypedef struct Query:
    const Pyramid* image
    const Network* for_slices
    const Network* for_volumes
    Prompt prompt
    # No pixel outside the bounds may change. They are the user's box, or else the whole image.
    Box bounds
    # If the query is about one slice, this is the axis at right angles to that slice, which is 0
    # for a 2-D image. If it is about a volume, this is NO_AXIS.
    int flat_axis
    # This is the `grow` of `models.AutoGeodesic`.
    double grow
    PrimalDualSettings solver
    # The mask is where the solution u is above this threshold.
    float threshold


# A prediction is the network's output for one crop.
ctypedef struct Prediction:
    Crop crop
    # These are the markers that the network was shown.
    Points markers
    # For each cell of the crop, this holds the log odds that the cell is in the object.
    float* logits
    # This is the Dice score that the network expects its mask to have against the true object.
    float dice


# An answer is a finished mask, with the last prediction and the last solve that led to it.
ctypedef struct Answer:
    Patch mask
    float confidence
    Prediction prediction
    # The energy was minimised on the cells of this crop.
    Crop crop
    # The solution has one value for each of those cells. If nothing was solved it is NULL, and the
    # fields below are 0.
    float* u
    double energy, gap
    # There is one residual, the relative duality gap, for each iteration.
    double* residuals
    Index iterations
    # This is true if the solver reached its limit on iterations before it converged.
    bint stopped_early


cdef inline bint is_volume(const Query* query) noexcept nogil:
    return query.flat_axis == NO_AXIS
