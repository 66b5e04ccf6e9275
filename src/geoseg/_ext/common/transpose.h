/* An 8×8 transpose. It is in C because no compiler finds these shuffles in a plain loop. */
#ifndef GEOSEG_TRANSPOSE_H
#define GEOSEG_TRANSPOSE_H

#include "platform.h"
#if defined(__AVX2__)
#include <immintrin.h>
#endif

static inline void geoseg_transpose_tile(geoseg_in source, int64_t source_pitch,
                                         geoseg_out target, int64_t target_pitch) {
#if defined(__AVX2__)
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
