/* geoseg: selective segmentation, geodesic distances and convex energies, for C99 and C++.
 *
 * Layout. An image has `ndim` axes, 2 or 3, with the lengths in `shape`, and fewer than 2^31
 * values. Every array is contiguous, with its last axis fastest: (row, column) or (slice, row,
 * column). `spacing` has the distance between pixels along each axis, in any one unit, or is
 * NULL for 1. A colour image is `channels` such arrays, one after another; a grey one has 1
 * channel. A mask has one byte for each pixel, and any byte but 0 is inside.
 *
 * Ownership. The caller owns every array. No pointer is kept after a call, and all memory but a
 * segmenter's is freed before it returns. An output may not overlap an input, and is undefined
 * after a failure, unless a function says otherwise.
 *
 * Threads. There is no global state, so any number of threads may call at once. A call runs on
 * its caller's thread, and needs up to 256 kB of stack. No function aborts or prints.
 */
#ifndef GEOSEG_H
#define GEOSEG_H

#include <stddef.h>

/* 10000 major + 100 minor + patch. A program runs with any library of its version or a later
 * one. */
#define GEOSEG_VERSION 100

#ifndef GEOSEG_API
#if defined(__GNUC__) && !defined(_WIN32)
#define GEOSEG_API __attribute__((visibility("default")))
#else
#define GEOSEG_API
#endif
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Statuses. Later versions may add more. */
enum {
    GEOSEG_OK = 0,
    GEOSEG_CANCELLED = 1,
    GEOSEG_NO_MEMORY = 2,
    GEOSEG_OVERFLOWED = 3,
    GEOSEG_NULL_ARRAY = 4,
    GEOSEG_OVERLAP = 5,
    GEOSEG_BAD_SHAPE = 6,
    GEOSEG_BAD_SPACING = 7,
    GEOSEG_UNKNOWN_OPTION = 8,
    GEOSEG_BAD_OPTION = 9,
    GEOSEG_BAD_IMAGE = 10,
    GEOSEG_BAD_COST = 11,
    GEOSEG_BAD_FORCING = 12,
    GEOSEG_BAD_WEIGHT = 13,
    GEOSEG_BAD_START = 14,
    GEOSEG_NO_MARKERS = 15,
    GEOSEG_MARKER_CONFLICT = 16,
    GEOSEG_BAD_TYPE = 17,
    GEOSEG_BAD_COUNT = 18,
    GEOSEG_BAD_POINT = 19,
    GEOSEG_BAD_BOX = 20,
    GEOSEG_OUTSIDE_BOX = 21
};

/* The types that the default model's image may have. */
enum {
    GEOSEG_UINT8 = 201,
    GEOSEG_INT8 = 202,
    GEOSEG_UINT16 = 203,
    GEOSEG_INT16 = 204,
    GEOSEG_UINT32 = 205,
    GEOSEG_INT32 = 206,
    GEOSEG_INT64 = 207,
    GEOSEG_FLOAT32 = 208,
    GEOSEG_FLOAT64 = 209
};

/* `options` is NULL for the defaults, or pairs of a key and its value, and then GEOSEG_END:
 *
 *     const double options[] = {GEOSEG_THETA, 20, GEOSEG_SWEEPS, 50, GEOSEG_END};
 *
 * Each has the meaning, range and default of the Python argument with its name. A function checks
 * them all, and ignores those that it has no use for, so one list can serve several calls. */
enum {
    GEOSEG_END = 0,
    GEOSEG_WINDOW_LOW = 101, /* give both ends of the window, or neither */
    GEOSEG_WINDOW_HIGH = 102,
    GEOSEG_MAX_DISTANCE = 103,
    GEOSEG_SWEEPS = 104,
    GEOSEG_BETA = 105,
    GEOSEG_DIFFUSION = 106,
    GEOSEG_FIDELITY = 107,
    GEOSEG_COST_FLOOR = 108,
    GEOSEG_EUCLIDEAN_WEIGHT = 109,
    GEOSEG_ANTI_DECAY = 110,
    GEOSEG_LAM1 = 111,
    GEOSEG_LAM2 = 112,
    GEOSEG_THETA = 113,
    GEOSEG_MU = 114,
    GEOSEG_SOLVER = 115, /* for geoseg_segment_geodesic: one of the values below */
    GEOSEG_TOL = 116,
    GEOSEG_MAX_ITER = 117,
    GEOSEG_THRESHOLD = 118,
    GEOSEG_TAU = 119,
    GEOSEG_ZETA = 120,
    GEOSEG_PATIENCE = 121, /* 0 for none */
    GEOSEG_EPSILON = 122,
    GEOSEG_EPSILON2 = 123,
    GEOSEG_GROW = 124
};

enum { GEOSEG_SOLVER_AOS = 0, GEOSEG_SOLVER_PRIMAL_DUAL = 1 };

/* `report` is NULL, or GEOSEG_REPORT_SIZE doubles that a solver fills in. The spare ones get
 * NaN. */
enum {
    GEOSEG_REPORT_ENERGY = 0,
    GEOSEG_REPORT_GAP = 1, /* a bound on the energy's excess over the minimum; NaN from AOS */
    GEOSEG_REPORT_ITERATIONS = 2,
    GEOSEG_REPORT_CONVERGED = 3, /* 1 or 0 */
    GEOSEG_REPORT_CONFIDENCE = 4, /* from 0 to 1, from the default model alone */
    GEOSEG_REPORT_SIZE = 8
};

/* `poll` is NULL, or is called with `context`, on the caller's thread, after some tens of
 * milliseconds of work. A short call may never poll. Anything but 0 ends the call with
 * GEOSEG_CANCELLED. It must return: it may not throw, or jump out. */
typedef int (*geoseg_poll)(void *context);

/* The GEOSEG_VERSION of the library. */
GEOSEG_API int geoseg_version(void);

/* A constant sentence that explains a status. Never NULL. */
GEOSEG_API const char *geoseg_message(int status);

/* Segment with the default model, and write a mask of 0 and 1. The image is finite, has one of the
 * types above, and is read where it lies.
 *
 * `markers` and `anti_markers` are points, each of `ndim` indices in the order of `shape`. Either
 * may be NULL if its count is 0. `box` is NULL, or two opposite corners that both lie in the box.
 * It is clipped to the image, and no pixel outside it changes. `prior` is NULL, or a mask for the
 * points to correct. At least one marker, a box or a prior is needed.
 *
 * `prior` may be `mask` itself. After a failure `mask` is as it was. The options that count are the
 * window, GEOSEG_GROW, GEOSEG_TOL, GEOSEG_MAX_ITER and GEOSEG_THRESHOLD. */
GEOSEG_API int geoseg_segment(
    int ndim, const ptrdiff_t *shape, const double *spacing, int channels, int type,
    const void *image, const ptrdiff_t *markers, ptrdiff_t marker_count,
    const ptrdiff_t *anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t *box,
    const unsigned char *prior, const double *options, unsigned char *mask, double *report,
    geoseg_poll poll, void *context);

/* A copy of an image that is prepared for the default model, so that each call on it is quicker.
 * It never changes, so any number of threads may use one at once. */
typedef struct geoseg_segmenter geoseg_segmenter;

/* Make a segmenter, which the caller must free. `*segmenter` is NULL after a failure. The window
 * is the only option that counts here. */
GEOSEG_API int geoseg_segmenter_new(
    int ndim, const ptrdiff_t *shape, const double *spacing, int channels, int type,
    const void *image, const double *options, geoseg_segmenter **segmenter, geoseg_poll poll,
    void *context);

/* Free a segmenter that no call is using. It may be NULL. */
GEOSEG_API void geoseg_segmenter_free(geoseg_segmenter *segmenter);

/* Do what geoseg_segment does, with the segmenter's image and window. */
GEOSEG_API int geoseg_segmenter_segment(
    const geoseg_segmenter *segmenter, const ptrdiff_t *markers, ptrdiff_t marker_count,
    const ptrdiff_t *anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t *box,
    const unsigned char *prior, const double *options, unsigned char *mask, double *report,
    geoseg_poll poll, void *context);

/* The same, but write from 1 to `count` clearly different masks, one after another, and set
 * `*found` to their number. The first is geoseg_segmenter_segment's. `masks` has room for `count`
 * masks, and `reports` is NULL or has room for `count` reports. */
GEOSEG_API int geoseg_segmenter_candidates(
    const geoseg_segmenter *segmenter, const ptrdiff_t *markers, ptrdiff_t marker_count,
    const ptrdiff_t *anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t *box,
    const unsigned char *prior, const double *options, int count, unsigned char *masks,
    double *reports, int *found, geoseg_poll poll, void *context);

/* Solve |grad T| = cost, with T = 0 at the sources. The cost is not negative, and infinity is a
 * wall. Pixels that cannot be reached, or are past GEOSEG_MAX_DISTANCE, get infinity. */
GEOSEG_API int geoseg_fast_marching(
    int ndim, const ptrdiff_t *shape, const double *spacing, const float *cost,
    const unsigned char *sources, const double *options, float *distance, geoseg_poll poll,
    void *context);

/* The same, in double precision. */
GEOSEG_API int geoseg_fast_marching_double(
    int ndim, const ptrdiff_t *shape, const double *spacing, const double *cost,
    const unsigned char *sources, const double *options, double *distance, geoseg_poll poll,
    void *context);

/* Scale a finite image to [0, 1], and smooth it along its edges. `smoothed` has every channel. */
GEOSEG_API int geoseg_smooth(
    int ndim, const ptrdiff_t *shape, const double *spacing, int channels, const float *image,
    const double *options, float *smoothed, geoseg_poll poll, void *context);

/* Measure the paper's distance D_G from the markers, in [0, 1]. `anti_markers` may be NULL. */
GEOSEG_API int geoseg_geodesic_distance(
    int ndim, const ptrdiff_t *shape, const double *spacing, int channels, const float *image,
    const unsigned char *markers, const unsigned char *anti_markers, const double *options,
    float *distance, geoseg_poll poll, void *context);

/* Minimise the sum of weight |grad u| + forcing u, by the paper's gradient flow. `u` holds the
 * start, in [0, 1], and ends as the solution. Both terms are finite, and the weight is not
 * negative. */
GEOSEG_API int geoseg_aos(
    int ndim, const ptrdiff_t *shape, const double *spacing, const float *forcing,
    const float *weight, const double *options, float *u, double *report, geoseg_poll poll,
    void *context);

/* The same, much faster and with a gap. A forcing of -infinity pins u to 1, and +infinity to 0. */
GEOSEG_API int geoseg_primal_dual(
    int ndim, const ptrdiff_t *shape, const double *spacing, const float *forcing,
    const float *weight, const double *options, float *u, double *report, geoseg_poll poll,
    void *context);

/* Segment with the paper's model, and write a mask of 0 and 1. The start and the first means come
 * from the convex hull of the markers on each slice. `anti_markers` may be NULL. */
GEOSEG_API int geoseg_segment_geodesic(
    int ndim, const ptrdiff_t *shape, const double *spacing, int channels, const float *image,
    const unsigned char *markers, const unsigned char *anti_markers, const double *options,
    unsigned char *mask, double *report, geoseg_poll poll, void *context);

#ifdef __cplusplus
}
#endif

#endif
