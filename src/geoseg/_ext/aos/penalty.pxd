# The penalty of the paper's equation (7), which holds u near [0, 1], and its derivatives:
#
#     ν(u) = H(q) q,  where  q = √((2u − 1)² + ε) − 1  and  H(q) = ½ + atan(q/ε)/π.

from libc.math cimport atan, copysignf, fabsf, sqrt, sqrtf

from geoseg._ext.common.platform cimport HALF, ONE, PI, TWO, In, Index, Out


cdef inline float arctangent(float x) noexcept nogil:
    """Return atan(x) to within 3e-7, for x in [−1, 1].

    This is a fitted polynomial, because a call to the C library would not vectorise.
    """
    cdef float s = x * x, s2 = s * s
    cdef float low = <float>0.999995623 - <float>0.33316002 * s
    cdef float middle = <float>0.19796892 - <float>0.131959022 * s
    cdef float high = <float>0.0789998337 - <float>0.0331052509 * s + <float>0.00665828962 * s2
    return x * (low + s2 * middle + s2 * s2 * high)


cdef inline void penalty_slopes(
    Index count, In u, float epsilon, Out slope, Out quotient, Out rational
) noexcept nogil:
    """Write ν′(u) to `slope`. `quotient` and `rational` are scratch space.

    With t = |q|/ε, and with the sign of q for ±,

        ν′ = (1 ± factor) (2u − 1)/(q + 1),  where  factor = (2/π) (atan t + t/(1 + t²)).

    The identity atan t = π/4 + atan((t − 1)/(t + 1)) brings the argument into [−1, 1]. Three short
    loops are faster than one long one, because the processor can overlap more of their iterations.
    """
    cdef float root, q, magnitude, square, inverse, factor
    cdef Index x
    # `slope` holds q + 1 after the first loop, (t − 1)/(t + 1) after the second, and ν′ after the
    # third.
    for x in range(count):
        slope[x] = sqrtf((TWO * u[x] - ONE) * (TWO * u[x] - ONE) + epsilon)
    for x in range(count):
        root, q = slope[x], slope[x] - ONE
        magnitude, square = fabsf(q) + epsilon, q * q + epsilon * epsilon
        # One division gives (t − 1)/(t + 1), ±t/(1 + t²) and (2u − 1)/(q + 1), in that order.
        inverse = ONE / (magnitude * square * root)
        slope[x] = (fabsf(q) - epsilon) * (square * root) * inverse
        rational[x] = q * epsilon * (magnitude * root) * inverse
        quotient[x] = (TWO * u[x] - ONE) * (magnitude * square) * inverse
    for x in range(count):
        factor = HALF + <float>(2 / PI) * (arctangent(slope[x]) + fabsf(rational[x]))
        slope[x] = (ONE + copysignf(factor, rational[x])) * quotient[x]


cdef inline double penalty_curvature(double epsilon) noexcept nogil:
    """Return ν″(0), which equals ν″(1). The paper calls it b, and AOS's damping is τ α b."""
    cdef double root = sqrt(1 + epsilon), q = root - 1, t = q / epsilon
    # These are the first and second derivatives of H(q) q with respect to q.
    cdef double first = 0.5 + (atan(t) + t / (1 + t * t)) / PI
    cdef double second = 2 / (PI * epsilon * (1 + t * t) * (1 + t * t))
    return 4 * (second + first * epsilon / root) / (root * root)
