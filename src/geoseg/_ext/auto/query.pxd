# What the steps of the default model hand to one another.

from geoseg._ext.auto.geometry cimport Box, Crop, Patch, Points, Prompt
from geoseg._ext.auto.network cimport Network
from geoseg._ext.auto.pyramid cimport Pyramid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.primal_dual.primal_dual cimport PrimalDualSettings

cdef enum:
    NO_AXIS = -1


ctypedef struct Query:
    const Pyramid* image
    const Network* for_slices
    const Network* for_volumes
    Prompt prompt
    Box bounds       # No pixel outside this box may change.
    int flat_axis    # The axis on which `bounds` is a single slice, or NO_AXIS in a volume.
    double grow
    PrimalDualSettings solver
    float threshold  # The mask is where u is above this.


# What the network made of one crop.
ctypedef struct Prediction:
    Crop crop
    Points markers   # Those that the network was shown.
    float* logits    # The log odds that each cell is in the object.
    float dice       # The Dice score that the network expects of its mask.


# A mask, with the last prediction and solve that led to it.
ctypedef struct Answer:
    Patch mask
    float confidence
    Prediction prediction
    Crop crop           # The cells on which the energy was minimised.
    float* u            # NULL if nothing was solved, and then the fields below are 0.
    double energy, gap
    double* residuals
    Index iterations
    bint stopped_early  # Whether the solver reached its limit on iterations.
