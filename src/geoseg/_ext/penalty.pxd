# The smooth penalty ν(u) = H(q) q that holds u near [0, 1], where q = √((2u − 1)² + ε) − 1 and
# H(q) = ½ + atan(q/ε)/π.

from libc.math cimport M_PI, atan, copysignf, fabsf, sqrt, sqrtf

from geoseg._ext.platform cimport ONE, TWO


cdef inline float arctangent(float x) noexcept nogil:
    """atan on [−1, 1], to 3e-7: a least-squares polynomial, since a library call stops vectors."""
    cdef float s = x * x
    cdef float tail = <float>0.0789998337 + s * (<float>-0.0331052509 + s * <float>0.00665828962)
    tail = <float>0.19796892 + s * (<float>-0.131959022 + s * tail)
    return x * (<float>0.999995623 + s * (<float>-0.33316002 + s * tail))


cdef inline float penalty_slope(float u, float epsilon) noexcept nogil:
    """ν′(u)"""
    cdef float centred = TWO * u - ONE
    cdef float root = sqrtf(centred * centred + epsilon)
    cdef float q = root - ONE
    # With t = |q|/ε and x = (t − 1)/(t + 1): atan t = π/4 + atan x, and t/(1 + t²) = 1/(1 + x²) − ½.
    cdef float x = (fabsf(q) - epsilon) / (fabsf(q) + epsilon)
    cdef float spread = ONE + x * x
    cdef float rise = ((<float>(M_PI / 4 - 0.5) + arctangent(x)) * spread + ONE) * <float>(2 / M_PI)
    return (spread + copysignf(rise, q)) * centred / (spread * root)


cdef inline double penalty_curvature(double epsilon) noexcept nogil:
    """b = ν″(0) = ν″(1)"""
    cdef double root = sqrt(1 + epsilon), q = root - 1, t = q / epsilon
    cdef double slope = 0.5 + (atan(t) + t / (1 + t * t)) / M_PI
    cdef double bend = 2 / (M_PI * epsilon * (1 + t * t) * (1 + t * t))
    return 4 * (bend + slope * epsilon / root) / (root * root)
