/* What libgeoseg exports. Each call goes to the widest build of functions.pyx that can run. */
#include "geoseg.h"
#include "common/platform.h"

int geoseg_version(void) { return GEOSEG_VERSION; }

const char *geoseg_message(int status) {
    switch (status) {
    case GEOSEG_OK: return "no error";
    case GEOSEG_CANCELLED: return "poll cancelled the call";
    case GEOSEG_NO_MEMORY: return "not enough memory for the working arrays";
    case GEOSEG_OVERFLOWED: return "a value overflowed: an array or an option is too large";
    case GEOSEG_NULL_ARRAY: return "an array that the function needs is NULL";
    case GEOSEG_OVERLAP: return "the output overlaps an input";
    case GEOSEG_BAD_SHAPE:
        return "ndim must be 2 or 3, and the shape and channels must give 1 to 2^31 - 1 values";
    case GEOSEG_BAD_SPACING:
        return "spacing must be between 1e-30 and 1e30, and differ between axes by at most 1e6";
    case GEOSEG_UNKNOWN_OPTION: return "options has an unknown key, or lacks GEOSEG_END";
    case GEOSEG_BAD_OPTION: return "the value of an option is out of its range";
    case GEOSEG_BAD_IMAGE: return "image must be finite";
    case GEOSEG_BAD_COST: return "cost must be zero or more";
    case GEOSEG_BAD_FORCING: return "forcing must not be NaN, nor infinite for AOS";
    case GEOSEG_BAD_WEIGHT: return "weight must be finite and not negative";
    case GEOSEG_BAD_START: return "u must start between 0 and 1";
    case GEOSEG_NO_MARKERS: return "markers or sources must hold at least one pixel";
    case GEOSEG_MARKER_CONFLICT: return "a pixel is both a marker and an anti-marker";
    default: return "unknown status";
    }
}

#if defined(GEOSEG_X86)
#define DISPATCH(name, parameters, arguments)                                         \
    int name##_baseline parameters, name##_avx2 parameters, name##_avx512 parameters; \
    int name parameters {                                                             \
        int level = geoseg_vector_level();                                            \
        return (level == 2 ? name##_avx512 : level ? name##_avx2 : name##_baseline)arguments; \
    }
#else
#define DISPATCH(name, parameters, arguments) \
    int name##_baseline parameters;           \
    int name parameters { return name##_baseline arguments; }
#endif

#define GRID int ndim, const ptrdiff_t *shape, const double *spacing
#define POLL geoseg_poll poll, void *context
typedef const unsigned char *Mask;
typedef const double *Options;

DISPATCH(geoseg_fast_marching,
         (GRID, const float *cost, Mask sources, Options options, float *distance, POLL),
         (ndim, shape, spacing, cost, sources, options, distance, poll, context))
DISPATCH(geoseg_fast_marching_double,
         (GRID, const double *cost, Mask sources, Options options, double *distance, POLL),
         (ndim, shape, spacing, cost, sources, options, distance, poll, context))
DISPATCH(geoseg_smooth,
         (GRID, int channels, const float *image, Options options, float *smoothed, POLL),
         (ndim, shape, spacing, channels, image, options, smoothed, poll, context))
DISPATCH(geoseg_geodesic_distance,
         (GRID, int channels, const float *image, Mask markers, Mask anti, Options options,
          float *distance, POLL),
         (ndim, shape, spacing, channels, image, markers, anti, options, distance, poll, context))
DISPATCH(geoseg_aos,
         (GRID, const float *forcing, const float *weight, Options options, float *u,
          double *report, POLL),
         (ndim, shape, spacing, forcing, weight, options, u, report, poll, context))
DISPATCH(geoseg_primal_dual,
         (GRID, const float *forcing, const float *weight, Options options, float *u,
          double *report, POLL),
         (ndim, shape, spacing, forcing, weight, options, u, report, poll, context))
DISPATCH(geoseg_segment_geodesic,
         (GRID, int channels, const float *image, Mask markers, Mask anti, Options options,
          unsigned char *mask, double *report, POLL),
         (ndim, shape, spacing, channels, image, markers, anti, options, mask, report, poll,
          context))
