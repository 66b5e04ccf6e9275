/* geoseg: selective segmentation, geodesic distances and convex energies, for C99 and C++.
 *
 * The comments that open with two asterisks are also the manual's C reference. They are written in
 * Markdown, with the Doxygen commands for a section, a parameter and a result.
 */
#ifndef GEOSEG_H
#define GEOSEG_H

#include <stddef.h>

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

/** @name Conventions
 *
 * **Arrays.** An image is a slice, with the axes (row, column), or a volume, with the axes (slice,
 * row, column). Every array is contiguous, with its last axis varying fastest. A colour image is
 * one such array for each channel, one after another. A mask has one byte for each pixel. In an
 * input mask any byte but 0 is inside, and an output mask holds only 0 and 1.
 *
 * **Ownership.** The caller owns every array. The library keeps no pointer after a call, and frees
 * all its memory before it returns, except that of a segmenter. Unless a function says otherwise,
 * an output may not overlap an input, and is undefined after a failure.
 *
 * **Failure.** A function that can fail returns a status, which is GEOSEG_OK after a success. No
 * function aborts or prints.
 *
 * **Threads.** There is no global state, so any number of threads may call at once. A call runs on
 * its caller's thread, and needs up to 256 kB of stack.
 */

/** @name Common parameters
 *
 * These have the same meaning in every function that takes them.
 *
 * @param ndim The number of the image's axes, without its channels: 2 or 3.
 * @param shape The length of each of the `ndim` axes. An image has at least one value and fewer
 *     than 2^31, counting all its channels.
 * @param spacing The distance between pixels along each of the `ndim` axes, in any one unit, or
 *     NULL for a distance of 1. Each is from 1e-30 to 1e30, and none is over 1e6 times another.
 * @param channels The number of the image's channels, which is 1 for a grey image.
 * @param options A list of [options](#options), or NULL for the defaults.
 * @param report Room for GEOSEG_REPORT_SIZE doubles, which receives a [report](#report-fields) on
 *     the solve. It may be NULL.
 * @param poll A geoseg_poll function that can cancel the call, or NULL.
 * @param context Any pointer. The library only passes it to `poll`.
 */

/** @name Statuses
 *
 * Later versions may add statuses, so treat any but GEOSEG_OK as a failure. geoseg_message turns a
 * status into a sentence.
 */
enum {
    /** The call succeeded. */
    GEOSEG_OK = 0,
    /** The `poll` function cancelled the call. */
    GEOSEG_CANCELLED = 1,
    /** The library could not allocate its working arrays. */
    GEOSEG_NO_MEMORY = 2,
    /** A value left the range of a float, because an array or an option is too large. */
    GEOSEG_OVERFLOWED = 3,
    /** A pointer that the function needs is NULL. */
    GEOSEG_NULL_ARRAY = 4,
    /** An output array overlaps an input array. */
    GEOSEG_OVERLAP = 5,
    /** `ndim` is not 2 or 3, or `shape` and `channels` do not give from 1 to 2^31 - 1 values. */
    GEOSEG_BAD_SHAPE = 6,
    /** A value of `spacing` is out of its range, or is over 1e6 times another. */
    GEOSEG_BAD_SPACING = 7,
    /** `options` has a key that this version does not know. GEOSEG_END may be missing. */
    GEOSEG_UNKNOWN_OPTION = 8,
    /** The value of an option is NaN or out of its range, or the window has only one end. */
    GEOSEG_BAD_OPTION = 9,
    /** `image` holds a NaN or an infinity. */
    GEOSEG_BAD_IMAGE = 10,
    /** `cost` holds a NaN or a negative value. */
    GEOSEG_BAD_COST = 11,
    /** `forcing` holds a NaN, or holds an infinity and the [solver](#solvers) is AOS. */
    GEOSEG_BAD_FORCING = 12,
    /** `weight` holds a NaN, an infinity or a negative value. */
    GEOSEG_BAD_WEIGHT = 13,
    /** `u` starts with a value that is not in [0, 1]. */
    GEOSEG_BAD_START = 14,
    /** There is no marker, or the `sources` of fast marching are empty. The default model gives
     * this status only if it also has no box and no prior. */
    GEOSEG_NO_MARKERS = 15,
    /** A pixel is both a marker and an anti-marker. */
    GEOSEG_MARKER_CONFLICT = 16,
    /** `type` is not one of the [pixel types](#pixel-types). */
    GEOSEG_BAD_TYPE = 17,
    /** A count of points is not from 0 to 2^31 - 1, or the count of candidates is below 1. */
    GEOSEG_BAD_COUNT = 18,
    /** A marker or an anti-marker is outside the image. */
    GEOSEG_BAD_POINT = 19,
    /** `box` holds no pixel of the image, or every pixel in it is an anti-marker. */
    GEOSEG_BAD_BOX = 20,
    /** A marker is outside the box, or an anti-marker is inside the prior but outside the box. */
    GEOSEG_OUTSIDE_BOX = 21
};

/** @name Pixel types
 *
 * The default model reads an image of any of these types, in the machine's byte order. The paper's
 * model and its steps take only floats.
 */
enum {
    /** Each value is a `uint8_t`. */
    GEOSEG_UINT8 = 201,
    /** Each value is an `int8_t`. */
    GEOSEG_INT8 = 202,
    /** Each value is a `uint16_t`. */
    GEOSEG_UINT16 = 203,
    /** Each value is an `int16_t`. */
    GEOSEG_INT16 = 204,
    /** Each value is a `uint32_t`. */
    GEOSEG_UINT32 = 205,
    /** Each value is an `int32_t`. */
    GEOSEG_INT32 = 206,
    /** Each value is an `int64_t`. */
    GEOSEG_INT64 = 207,
    /** Each value is a `float`. */
    GEOSEG_FLOAT32 = 208,
    /** Each value is a `double`. */
    GEOSEG_FLOAT64 = 209
};

/** @name Options
 *
 * A list of options is an array of doubles. Each key is followed by its value, and GEOSEG_END ends
 * the list:
 *
 *     const double options[] = {GEOSEG_THETA, 20, GEOSEG_SWEEPS, 50, GEOSEG_END};
 *
 * A function checks the whole list, and ignores the options that it does not use, so one list can
 * serve several calls. If a key is repeated, its last value counts. An option means what the Python
 * argument of the same name does. A range includes both of its ends.
 *
 * In the descriptions below, "the smoother" means geoseg_smooth, which also runs before the
 * geodesic distance is measured. AOS and the primal-dual solver are the two [solvers](#solvers),
 * and u is the array that they solve for.
 */
enum {
    /** This ends the list, and has no value after it. */
    GEOSEG_END = 0,
    /** The lower end of the window: the intensity that is scaled to 0. Lower ones are clipped. Give
     * both ends or neither. The default window is the image's whole range. */
    GEOSEG_WINDOW_LOW = 101,
    /** The upper end of the window: the intensity that is scaled to 1. Higher ones are clipped.
     * Both ends are finite, and this one is the greater. */
    GEOSEG_WINDOW_HIGH = 102,
    /** The distance at which fast marching stops. Range: 0 to infinity. Default: infinity. */
    GEOSEG_MAX_DISTANCE = 103,
    /** The number of the smoother's Gauss-Seidel sweeps, a whole number.
     * Range: 0 to 2^48 - 1. Default: 100. */
    GEOSEG_SWEEPS = 104,
    /** How strongly the image's edges count. For the scaled image z, the edge weight is
     * `1 / (1 + beta |grad z|^2)`. The cost of the geodesic distance has the same beta.
     * Range: 0 to 1e12. Default: 1000. */
    GEOSEG_BETA = 105,
    /** The strength of the smoother's diffusion. Range: 0 to 1e12. Default: 1e-3. */
    GEOSEG_DIFFUSION = 106,
    /** How strongly the smoother pulls its result back to the image.
     * Range: 1e-12 to 1e12. Default: 5e-4. */
    GEOSEG_FIDELITY = 107,
    /** The cost of crossing a flat region, in the geodesic distance.
     * Range: 0 to 1e12. Default: 1e-3. */
    GEOSEG_COST_FLOOR = 108,
    /** The weight of the Euclidean distance in the cost of the geodesic distance. It makes far
     * pixels cost more, even where no edge lies between. Range: 0 to 1e12. Default: 0.1. */
    GEOSEG_EUCLIDEAN_WEIGHT = 109,
    /** The geodesic distance is raised near the anti-markers, by a penalty that decays
     * exponentially with the distance from them. This is the rate of that decay.
     * Range: 1e-12 to 1e12. Default: 200. */
    GEOSEG_ANTI_DECAY = 110,
    /** How much a pixel's squared difference from the mean inside the object counts, in the
     * paper's model. In Python, it is the first value of the pair `lam`.
     * Range: 0 to 1e12. Default: 5. */
    GEOSEG_LAM1 = 111,
    /** How much a pixel's squared difference from the mean outside the object counts. In Python, it
     * is the second value of the pair `lam`. Range: 0 to 1e12. Default: 5. */
    GEOSEG_LAM2 = 112,
    /** How much the distance from the markers counts, in the paper's model. Raise it if the mask
     * takes in other objects, and lower it if the mask is too small.
     * Range: 0 to 1e12. Default: 10. */
    GEOSEG_THETA = 113,
    /** How much the length of the boundary counts, in the paper's model.
     * Range: 0 to 1e12. Default: 1. */
    GEOSEG_MU = 114,
    /** Which of the [solvers](#solvers) geoseg_segment_geodesic uses. The default is AOS. */
    GEOSEG_SOLVER = 115,
    /** The solver's tolerance. AOS stops once a step changes u by less than this fraction of its
     * norm. The primal-dual solver stops once the duality gap, which bounds how far the energy is
     * above its minimum, is at most this fraction of the energy.
     * Range: 0 to 1e12. Default: 1e-6 for AOS, and 1e-3 for the primal-dual solver. */
    GEOSEG_TOL = 116,
    /** The most steps that the solver takes, a whole number.
     * Range: 1 to 2^48 - 1. Default: 5000 for AOS, and 10000 for the primal-dual solver. */
    GEOSEG_MAX_ITER = 117,
    /** The mask is where the solution u is above this value, which lies strictly between 0 and 1.
     * Default: 0.5. */
    GEOSEG_THRESHOLD = 118,
    /** The time step of AOS. Range: 1e-12 to 1e12. Default: 0.01. */
    GEOSEG_TAU = 119,
    /** AOS damps its flow where u is within this distance of 0 or 1.
     * Range: 0 to 1e12. Default: 0.01. */
    GEOSEG_ZETA = 120,
    /** AOS also stops once the mask has settled for this whole number of steps. A value of 0 turns
     * that rule off, as None does in Python. Range: 0 to 2^48 - 1. Default: 100. */
    GEOSEG_PATIENCE = 121,
    /** AOS holds u near [0, 1] with a penalty, whose corners at 0 and 1 are rounded over this
     * width.
     * Range: 1e-12 to 1e12. Default: 0.01. */
    GEOSEG_EPSILON = 122,
    /** AOS divides by `sqrt(|grad u|^2 + epsilon2)`, so this keeps the divisor above 0.
     * Range: 1e-30 to 1e12. Default: 1e-6. */
    GEOSEG_EPSILON2 = 123,
    /** Above 0, the default model favours a larger object at the same markers, such as a cell
     * rather than its nucleus. Below 0, it favours a smaller one. Range: -3 to 3. Default: 0. */
    GEOSEG_GROW = 124
};

/** @name Solvers
 *
 * These are the values of the option GEOSEG_SOLVER. Both solvers minimise the energy
 * `sum(weight |grad u| + forcing u)` over an array u with values in [0, 1]. The forcing is negative
 * where a pixel would rather be inside, and the edge weight is the cost of a unit of boundary.
 */
enum {
    /** The paper's solver: a gradient flow, by additive operator splitting (AOS). */
    GEOSEG_SOLVER_AOS = 0,
    /** The primal-dual solver, which is much faster and bounds its own error. The default model
     * always uses this one. */
    GEOSEG_SOLVER_PRIMAL_DUAL = 1
};

/** @name Report fields
 *
 * A report is an array of doubles, and these constants are its indices. An entry that has no name,
 * or that does not apply to the call, is NaN. The default model reports on its last solve.
 */
enum {
    /** The energy of the solution. */
    GEOSEG_REPORT_ENERGY = 0,
    /** The duality gap: a bound on how far the energy is above its minimum. AOS gives NaN. */
    GEOSEG_REPORT_GAP = 1,
    /** The number of steps that the solver took. */
    GEOSEG_REPORT_ITERATIONS = 2,
    /** This is 1 if the solver met a stopping rule within GEOSEG_MAX_ITER steps, and 0 if not.
     * The default model may solve several times in a call, once for each correction of the prior.
     * It gives 1 only if every solve met a stopping rule. */
    GEOSEG_REPORT_CONVERGED = 3,
    /** A score from 0 to 1, which is higher where the mask is more likely right. It is not a
     * probability. Only the default model gives it. */
    GEOSEG_REPORT_CONFIDENCE = 4,
    /** The number of doubles in a report, including the spare ones for later versions. */
    GEOSEG_REPORT_SIZE = 8
};

/** @name Cancelling */

/** A function that the library calls to ask whether to go on.
 *
 * It is called on the caller's thread, each time that some tens of milliseconds of work have been
 * done, so a short call may never poll. It must return normally: it may not throw an exception or
 * call `longjmp`.
 *
 * @param context The pointer that the caller gave with this function.
 * @return 0 to go on, or any other value to end the call with GEOSEG_CANCELLED.
 */
typedef int (*geoseg_poll)(void *context);

/** @name Version and messages */

/** The version of this header, as `10000 * major + 100 * minor + patch`. A program that is
 * compiled with this header works with this version of the library, or any later one. The Python
 * package, the CMake package and the pkg-config file all take their version from this number. */
#define GEOSEG_VERSION 200

/** Get the version of the library that was loaded.
 *
 * @return The GEOSEG_VERSION that the library was built with.
 */
GEOSEG_API int geoseg_version(void);

/** Explain a status.
 *
 * @param status Any value. One that is not a status gets a sentence that says so.
 * @return A constant string, which is never NULL and must not be freed.
 */
GEOSEG_API const char *geoseg_message(int status);

/** @name The default model
 *
 * The default model finds an object from a prompt: markers inside it, anti-markers outside it, a
 * box around it, and a prior mask to correct. A prompt needs at least a marker, a box or a prior.
 *
 * A point is `ndim` indices from 0, in the order of `shape`, and a list of points holds one after
 * another. Neither the order of the points nor a repeated point changes the mask.
 *
 * The functions in this section need version 0.2.0 or later.
 */

/** Segment an object with the default model.
 *
 * It uses the options GEOSEG_WINDOW_LOW, GEOSEG_WINDOW_HIGH, GEOSEG_GROW, GEOSEG_TOL,
 * GEOSEG_MAX_ITER and GEOSEG_THRESHOLD.
 *
 * @param type The [type](#pixel-types) of the image's values.
 * @param image The image, whose values are finite. It is read in place, in its own type.
 * @param markers Points inside the object. It may be NULL if `marker_count` is 0.
 * @param marker_count The number of points in `markers`.
 * @param anti_markers Points outside the object. It may be NULL if `anti_marker_count` is 0.
 * @param anti_marker_count The number of points in `anti_markers`.
 * @param box Two points, or NULL. They are opposite corners, inclusive, of a box that the object
 *     roughly fills. The box is clipped to the image. Outside the box, the mask equals the prior,
 *     or is empty if there is no prior. There is one exception, in a volume with no prior. A box
 *     with both corners on one slice then bounds the object only on that slice, and the model
 *     follows the object into the other slices.
 * @param prior A mask to correct, or NULL. A marker outside the prior adds a connected region, and
 *     an anti-marker inside it removes one. `prior` may be the same array as `mask`.
 * @param mask Receives the mask. After a failure it is unchanged.
 * @return A status.
 */
GEOSEG_API int geoseg_segment(
    int ndim, const ptrdiff_t *shape, const double *spacing, int channels, int type,
    const void *image, const ptrdiff_t *markers, ptrdiff_t marker_count,
    const ptrdiff_t *anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t *box,
    const unsigned char *prior, const double *options, unsigned char *mask, double *report,
    geoseg_poll poll, void *context);

/** An opaque copy of an image that is prepared for the default model, so that each call on it is
 * quicker than geoseg_segment. It never changes, so any number of threads may use it at once. */
typedef struct geoseg_segmenter geoseg_segmenter;

/** Make a segmenter for an image.
 *
 * It uses the options GEOSEG_WINDOW_LOW and GEOSEG_WINDOW_HIGH.
 *
 * @param type The [type](#pixel-types) of the image's values.
 * @param image The image, whose values are finite. The caller may free it after this call.
 * @param segmenter Receives the new segmenter, or NULL after a failure. The caller must free it
 *     with geoseg_segmenter_free.
 * @return A status.
 */
GEOSEG_API int geoseg_segmenter_new(
    int ndim, const ptrdiff_t *shape, const double *spacing, int channels, int type,
    const void *image, const double *options, geoseg_segmenter **segmenter, geoseg_poll poll,
    void *context);

/** Free a segmenter.
 *
 * @param segmenter A segmenter that no call is using, or NULL to do nothing.
 */
GEOSEG_API void geoseg_segmenter_free(geoseg_segmenter *segmenter);

/** Segment an object in a segmenter's image. The result is the same as from geoseg_segment.
 *
 * It uses the options GEOSEG_GROW, GEOSEG_TOL, GEOSEG_MAX_ITER and GEOSEG_THRESHOLD. The window is
 * the one that the segmenter was made with.
 *
 * @param segmenter A segmenter from geoseg_segmenter_new.
 * @param markers,marker_count,anti_markers,anti_marker_count,box,prior,mask As in geoseg_segment.
 * @return A status.
 */
GEOSEG_API int geoseg_segmenter_segment(
    const geoseg_segmenter *segmenter, const ptrdiff_t *markers, ptrdiff_t marker_count,
    const ptrdiff_t *anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t *box,
    const unsigned char *prior, const double *options, unsigned char *mask, double *report,
    geoseg_poll poll, void *context);

/** Find several candidates: clearly different masks that all fit the prompt.
 *
 * The likeliest comes first, and is the mask from geoseg_segmenter_segment. The two functions use
 * the same options.
 *
 * @param segmenter A segmenter from geoseg_segmenter_new.
 * @param markers,marker_count,anti_markers,anti_marker_count,box,prior As in geoseg_segment.
 * @param count The most candidates to find. It is at least 1.
 * @param masks Room for `count` masks, which receives the candidates one after another. After a
 *     failure it is unchanged.
 * @param reports Room for `count` reports, which receives one for each candidate. It may be NULL.
 * @param found Receives the number of candidates, from 1 to `count`.
 * @return A status.
 */
GEOSEG_API int geoseg_segmenter_candidates(
    const geoseg_segmenter *segmenter, const ptrdiff_t *markers, ptrdiff_t marker_count,
    const ptrdiff_t *anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t *box,
    const unsigned char *prior, const double *options, int count, unsigned char *masks,
    double *reports, int *found, geoseg_poll poll, void *context);

/** @name The paper's model and its steps
 *
 * The paper is M. Roberts, K. Chen and K. L. Irion, "A Convex Geodesic Selective Model for Image
 * Segmentation", 2019, doi:10.1007/s10851-018-0857-2. geoseg_segment_geodesic runs its whole model,
 * and each other function here runs one step. They take markers as masks, not as points.
 */

/** Measure the distance T from some sources, by solving `|grad T| = cost` with fast marching.
 *
 * It uses the option GEOSEG_MAX_DISTANCE.
 *
 * @param cost The cost of a unit of length at each pixel. It is not negative, and infinity is a
 *     wall.
 * @param sources A mask of the pixels where T is 0. It has at least one.
 * @param distance Receives T. A pixel gets infinity if it cannot be reached, or if it is farther
 *     than GEOSEG_MAX_DISTANCE.
 * @return A status.
 */
GEOSEG_API int geoseg_fast_marching(
    int ndim, const ptrdiff_t *shape, const double *spacing, const float *cost,
    const unsigned char *sources, const double *options, float *distance, geoseg_poll poll,
    void *context);

/** Do what geoseg_fast_marching does, in double precision.
 *
 * @param cost,sources,distance As in geoseg_fast_marching.
 * @return A status.
 */
GEOSEG_API int geoseg_fast_marching_double(
    int ndim, const ptrdiff_t *shape, const double *spacing, const double *cost,
    const unsigned char *sources, const double *options, double *distance, geoseg_poll poll,
    void *context);

/** Scale an image to [0, 1], and smooth it along its edges but not across them.
 *
 * It uses the options GEOSEG_WINDOW_LOW, GEOSEG_WINDOW_HIGH, GEOSEG_SWEEPS, GEOSEG_BETA,
 * GEOSEG_DIFFUSION and GEOSEG_FIDELITY.
 *
 * @param image The image, whose values are finite.
 * @param smoothed Receives the smoothed image, with all its channels.
 * @return A status.
 */
GEOSEG_API int geoseg_smooth(
    int ndim, const ptrdiff_t *shape, const double *spacing, int channels, const float *image,
    const double *options, float *smoothed, geoseg_poll poll, void *context);

/** Measure the paper's geodesic distance D_G from the markers.
 *
 * The distance to a pixel rises with each edge in the image that lies on the way to it.
 *
 * The function uses the options of geoseg_smooth, and also GEOSEG_COST_FLOOR,
 * GEOSEG_EUCLIDEAN_WEIGHT and GEOSEG_ANTI_DECAY.
 *
 * @param image The image, whose values are finite.
 * @param markers A mask of pixels inside the object. It has at least one.
 * @param anti_markers A mask of pixels outside the object, or NULL. The distance is raised near
 *     them.
 * @param distance Receives one value in [0, 1] for each pixel.
 * @return A status.
 */
GEOSEG_API int geoseg_geodesic_distance(
    int ndim, const ptrdiff_t *shape, const double *spacing, int channels, const float *image,
    const unsigned char *markers, const unsigned char *anti_markers, const double *options,
    float *distance, geoseg_poll poll, void *context);

/** Minimise `sum(weight |grad u| + forcing u)` with AOS, the paper's gradient flow.
 *
 * It uses the options GEOSEG_TOL, GEOSEG_MAX_ITER, GEOSEG_THRESHOLD, GEOSEG_TAU, GEOSEG_ZETA,
 * GEOSEG_PATIENCE, GEOSEG_EPSILON and GEOSEG_EPSILON2.
 *
 * @param forcing A finite value for each pixel, negative where the pixel would rather be inside.
 * @param weight The cost of a unit of boundary at each pixel. It is finite and not negative.
 * @param u Holds the start, with a value in [0, 1] for each pixel, and receives the solution.
 * @return A status.
 */
GEOSEG_API int geoseg_aos(
    int ndim, const ptrdiff_t *shape, const double *spacing, const float *forcing,
    const float *weight, const double *options, float *u, double *report, geoseg_poll poll,
    void *context);

/** Minimise the same energy as geoseg_aos, with the much faster primal-dual solver.
 *
 * Its report has a duality gap. It uses the options GEOSEG_TOL and GEOSEG_MAX_ITER.
 *
 * @param forcing As in geoseg_aos, but it may be infinite. A forcing of -infinity pins u to 1 at
 *     that pixel, and +infinity pins it to 0.
 * @param weight,u As in geoseg_aos.
 * @return A status.
 */
GEOSEG_API int geoseg_primal_dual(
    int ndim, const ptrdiff_t *shape, const double *spacing, const float *forcing,
    const float *weight, const double *options, float *u, double *report, geoseg_poll poll,
    void *context);

/** Segment an object with the paper's model.
 *
 * The solver starts from the convex hull of the markers on each slice. That hull also gives the
 * first estimates of the mean intensity inside and outside the object.
 *
 * It uses the options of geoseg_geodesic_distance and those of the chosen solver, and also
 * GEOSEG_SOLVER, GEOSEG_LAM1, GEOSEG_LAM2, GEOSEG_THETA, GEOSEG_MU and GEOSEG_THRESHOLD.
 *
 * @param image,markers,anti_markers As in geoseg_geodesic_distance.
 * @param mask Receives the mask.
 * @return A status.
 */
GEOSEG_API int geoseg_segment_geodesic(
    int ndim, const ptrdiff_t *shape, const double *spacing, int channels, const float *image,
    const unsigned char *markers, const unsigned char *anti_markers, const double *options,
    unsigned char *mask, double *report, geoseg_poll poll, void *context);

#ifdef __cplusplus
}
#endif

#endif
