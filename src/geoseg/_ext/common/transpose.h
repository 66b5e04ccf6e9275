/* The transpose of an 8×8 tile of floats. It uses intrinsics, because compilers do not derive these
 * shuffles from a plain loop. A pitch is the offset, in floats, from one row to the next. */
#ifndef GEOSEG_TRANSPOSE_H
#define GEOSEG_TRANSPOSE_H

#include "platform.h"
#if defined(__AVX2__)
#include <immintrin.h>
#endif

static inline void geoseg_transpose_tile(geoseg_in source, int64_t source_pitch,
                                         geoseg_out target, int64_t target_pitch) {
#if defined(__AVX2__)
    /* Each iteration transposes four columns. rows[i] holds those columns of row i in its low half,
     * and of row i + 4 in its high half. The shuffles below then transpose the 4×4 block in each
     * half, which gives four whole rows of the target. */
    for (int column = 0; column < 8; column += 4) {
        __m256 rows[4];
        for (int i = 0; i < 4; i++) {
            const float *at = source + i * source_pitch + column;
            rows[i] = _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(at)),
                                           _mm_loadu_ps(at + 4 * source_pitch), 1);
        }
        __m256 a = _mm256_unpacklo_ps(rows[0], rows[1]), b = _mm256_unpacklo_ps(rows[2], rows[3]);
        __m256 c = _mm256_unpackhi_ps(rows[0], rows[1]), d = _mm256_unpackhi_ps(rows[2], rows[3]);
        float *out = target + column * target_pitch;
        /* In each half, 0x44 takes the first two floats of both operands, and 0xee the last two. */
        _mm256_storeu_ps(out, _mm256_shuffle_ps(a, b, 0x44));
        _mm256_storeu_ps(out + target_pitch, _mm256_shuffle_ps(a, b, 0xee));
        _mm256_storeu_ps(out + 2 * target_pitch, _mm256_shuffle_ps(c, d, 0x44));
        _mm256_storeu_ps(out + 3 * target_pitch, _mm256_shuffle_ps(c, d, 0xee));
    }
#else
    for (int row = 0; row < 8; row++)
        for (int column = 0; column < 8; column++)
            target[column * target_pitch + row] = source[row * source_pitch + column];
#endif
}

#endif
