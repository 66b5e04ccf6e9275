# The transpose of a matrix of floats.
#
# A recurrence along a row cannot be vectorised. After a transpose it can run on several rows at
# once, with one row in each vector lane.

from geoseg._ext.common.platform cimport In, Index, Out


cdef extern from "transpose.h" nogil:
    void transpose_tile "geoseg_transpose_tile" (In, Index, Out, Index)


cdef inline void transpose(
    Index rows, Index columns, In source, Index source_pitch, Out target, Index target_pitch
) noexcept nogil:
    """Transpose `source`, of shape (rows, columns), into `target`, of shape (columns, rows).

    A pitch is the offset, in floats, from one row of an array to the next.
    """
    # `transpose_tile` takes 8×8 floats, so round `rows` and `columns` down to multiples of 8.
    cdef Index tiled_rows = rows & ~7, tiled_columns = columns & ~7, row, column
    for row in range(0, tiled_rows, 8):
        for column in range(0, tiled_columns, 8):
            transpose_tile(
                source + row * source_pitch + column, source_pitch,
                target + column * target_pitch + row, target_pitch,
            )

    # Copy the floats to the right of the tiles, if there are any, and the floats below the tiles.
    cdef Index first_row = tiled_rows, first_column
    if tiled_columns != columns:
        first_row = 0
    for row in range(first_row, rows):
        first_column = tiled_columns if row < tiled_rows else 0
        for column in range(first_column, columns):
            target[column * target_pitch + row] = source[row * source_pitch + column]
