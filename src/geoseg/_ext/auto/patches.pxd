from libc.stdint cimport uint8_t

from geoseg._ext.auto.geometry cimport Box, Crop, Patch, Points
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport Workspace

# A function that returns a patch or points allocates them, and returns none after a failure.

# Return a patch of zeros.
cdef extern Patch new_patch(Workspace* work, Box box) noexcept nogil

# Return the part of a mask that lies in a box, stored on exactly that box.
cdef extern Patch patch_on(Workspace* work, Patch patch, Box box) noexcept nogil

# Return the least box round a mask.
cdef extern Box bounding_box(Patch patch) noexcept nogil

# Give `target` a value wherever `piece` is 1.
cdef extern void paint_patch(Patch target, Patch piece, uint8_t value) noexcept nogil

# Give `target` a value at some points.
cdef extern void paint_points(Patch target, Points points, uint8_t value) noexcept nogil

# Return the connected pieces of a region that hold a seed. The two patches have the same box.
cdef extern Patch pieces_with(
    Workspace* work, Patch region, Patch seeds, bint corners
) noexcept nogil

# Return the Dice score of two masks, which is 1 if both are empty.
cdef extern double dice_of(Patch a, Patch b) noexcept nogil

# Return those of some points at which a mask has a value.
cdef extern Points points_where(
    Workspace* work, Points points, Patch patch, bint value
) noexcept nogil

# Return the pixels of a patch's box that have a value, followed by some other points.
cdef extern Points pixels_and_points(
    Workspace* work, Patch patch, bint value, Points others
) noexcept nogil

# Return the number of pixels in a mask.
cdef extern Index patch_size(Patch patch) noexcept nogil

# Return the pixels of a patch's box that are not in its mask.
cdef extern Patch inverted(Workspace* work, Patch patch) noexcept nogil

# Return the greatest depth in a mask of the pixels of another, over that of its deepest pixel.
cdef extern float centrality(Workspace* work, Patch patch, Patch marks) noexcept nogil

# Return the cells of a crop that hold a point.
cdef extern Patch cells_at(Workspace* work, const Crop* crop, Points points) noexcept nogil

# Return the cells of a crop whose value is above a level.
cdef extern Patch cells_above(
    Workspace* work, const float* values, const Crop* crop, float level
) noexcept nogil
