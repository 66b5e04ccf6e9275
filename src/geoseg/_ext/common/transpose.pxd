# Transposing, so that a loop along rows can run on several rows at once, one in each vector lane.

from geoseg._ext.common.platform cimport In, Index, Out


cdef extern from "transpose.h" nogil:
    void transpose_tile "geoseg_transpose_tile" (In, Index, Out, Index)


cdef inline void transpose(
    Index rows, Index columns, In source, Index source_pitch, Out target, Index target_pitch
) noexcept nogil:
    cdef Index whole_rows = rows & ~7, whole_columns = columns & ~7, row, column
    for row in range(0, whole_rows, 8):
        for column in range(0, whole_columns, 8):
            transpose_tile(
                source + row * source_pitch + column, source_pitch,
                target + column * target_pitch + row, target_pitch,
            )
    for row in range(0 if columns & 7 else whole_rows, rows):
        for column in range(whole_columns if row < whole_rows else 0, columns):
            target[column * target_pitch + row] = source[row * source_pitch + column]
