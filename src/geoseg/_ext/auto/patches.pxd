from libc.stdint cimport uint8_t

from geoseg._ext.auto.geometry cimport Box, Crop, Patch, Points
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport Workspace

# A patch is a mask that is stored only on a box, and is 0 outside that box. Two patches may have
# different boxes, unless a comment says otherwise. Only the arguments named `target` are written.
#
# A returned `Patch` or `Points` is allocated from the workspace. After a failure it is empty, and
# is still safe to pass to any function here.

# Return a patch of zeros on a box.
cdef extern Patch new_patch(Workspace* work, Box box) noexcept nogil

# Return a copy of the part of a mask that lies in a box, stored on exactly that box.
cdef extern Patch patch_on(Workspace* work, Patch patch, Box box) noexcept nogil

# Return the smallest box that holds every pixel of a mask.
cdef extern Box bounding_box(Patch patch) noexcept nogil

# Set `target` to a value wherever `piece` is 1. Pixels outside the target's box are skipped.
cdef extern void paint_patch(Patch target, Patch piece, uint8_t value) noexcept nogil

# Set `target` to a value at some points. Points outside the target's box are skipped.
cdef extern void paint_points(Patch target, Points points, uint8_t value) noexcept nogil

# Return the connected components of `region` that hold a pixel of `seeds`. The two patches must
# have the same box. Pixels are joined across faces, and with `diagonal` across edges and corners.
cdef extern Patch pieces_holding(
    Workspace* work, Patch region, Patch seeds, bint diagonal
) noexcept nogil

# Return the Dice score of two masks, which is 1 if both are empty.
cdef extern double dice_of(Patch a, Patch b) noexcept nogil

# Return the points that are inside a mask, or with `inside` false, those that are outside it.
cdef extern Points points_where(
    Workspace* work, Points points, Patch patch, bint inside
) noexcept nogil

# Return the pixels of a mask as points, followed by the points of `others`. If `inside` is false,
# take instead the pixels of the patch's box that are outside the mask.
cdef extern Points pixels_and_points(
    Workspace* work, Patch patch, bint inside, Points others
) noexcept nogil

# Return the number of pixels in a mask.
cdef extern Index patch_size(Patch patch) noexcept nogil

# Return the pixels of a patch's box that are not in its mask.
cdef extern Patch complement(Workspace* work, Patch patch) noexcept nogil

# Return how central some marked pixels are in a mask, from 0 to 1. A pixel's depth is its distance
# from the outside of the mask. The result is the greatest depth of a marked pixel, divided by the
# greatest depth of any pixel.
cdef extern float centrality(Workspace* work, Patch patch, Patch marked) noexcept nogil

# The next two functions return a patch on a crop's grid, so its box is in cells and not in pixels.

# Return the cells of a crop that hold a point.
cdef extern Patch cells_at(Workspace* work, const Crop* crop, Points points) noexcept nogil

# Return the cells of a crop whose value is above a level. `values` has one value for each cell.
cdef extern Patch cells_above(
    Workspace* work, const float* values, const Crop* crop, float level
) noexcept nogil
