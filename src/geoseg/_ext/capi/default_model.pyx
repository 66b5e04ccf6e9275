"""The functions of geoseg.h for the default model.

This module is never imported, so it may use no Python object or module-level variable.
"""

from libc.math cimport NAN
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memset

from geoseg cimport cython_api as api
from geoseg._ext.auto.geometry cimport Patch, whole_box
from geoseg._ext.auto.network cimport SLICES_NETWORK, VOLUMES_NETWORK, Network, load_network
from geoseg._ext.auto.patches cimport paint_patch
from geoseg._ext.auto.pyramid cimport Pyramid, build_pyramid
from geoseg._ext.auto.query cimport Answer, Query
from geoseg._ext.auto.segment cimport MAX_ANSWERS, Answers, find_answers
from geoseg._ext.capi.checks cimport Call, begin, check_disjoint
from geoseg._ext.capi.pixels cimport Pixels, byte_count, measure_range, prepare_pixels
from geoseg._ext.capi.prompts cimport Request, Shape, read_request
from geoseg._ext.common.executor cimport OK
from geoseg._ext.common.workspace cimport Workspace, failed, release_since, take
from geoseg._ext.image.intensity cimport PixelType
from geoseg._ext.image.resampling cimport Source

# With the header in view, the C compiler checks each function below against it.
cdef extern from "geoseg.h":
    pass


# This is what a `geoseg_segmenter` points to.
ctypedef struct Segmenter:
    void* memory  # The newest block of the workspace that holds this struct and all its arrays.
    Shape shape
    Pyramid pyramid
    Network for_slices
    Network for_volumes


cdef int check_pixels(const Call* call, int type, const void* image, Pixels* pixels) noexcept nogil:
    if image == NULL:
        return api.NULL_ARRAY
    if not api.UINT8 <= type <= api.FLOAT64:
        return api.BAD_TYPE
    pixels.values, pixels.type = image, <PixelType>(type - api.UINT8)
    pixels.count = call.channels * call.size
    return api.OK if measure_range(pixels) else api.BAD_IMAGE


cdef int new_segmenter(
    Call* call, int ndim, const ptrdiff_t* shape, Pixels pixels, bint private, Segmenter** result
) noexcept nogil:
    """Unless it is `private`, the segmenter may point into the caller's image."""
    cdef Workspace work = Workspace(&call.executor, OK, NULL)
    cdef Segmenter* segmenter = <Segmenter*>take(&work, 1, sizeof(Segmenter))
    cdef Source source
    if failed(&work):
        return work.status
    segmenter.shape.ndim = ndim
    memcpy(segmenter.shape.lengths, shape, ndim * sizeof(ptrdiff_t))
    load_network(&work, SLICES_NETWORK, &segmenter.for_slices)
    if call.grid.n[0] > 1:
        load_network(&work, VOLUMES_NETWORK, &segmenter.for_volumes)

    prepare_pixels(
        &work, &pixels, call.options[api.WINDOW_LOW], call.options[api.WINDOW_HIGH], private
    )
    source.values, source.type, source.channels = pixels.values, pixels.type, call.channels
    memcpy(source.n, call.grid.n, sizeof(source.n))
    build_pyramid(&work, &call.grid, source, pixels.low, pixels.high, &segmenter.pyramid)
    if failed(&work):
        release_since(&work, NULL)
    else:
        segmenter.memory, result[0] = work.newest, segmenter
    return work.status


cdef void write_report(const Answer* answer, double* report) noexcept nogil:
    cdef int i
    for i in range(api.REPORT_SIZE):
        report[i] = NAN
    report[api.REPORT_ENERGY], report[api.REPORT_GAP] = answer.energy, answer.gap
    report[api.REPORT_ITERATIONS] = answer.iterations
    report[api.REPORT_CONVERGED] = not answer.stopped_early
    report[api.REPORT_CONFIDENCE] = answer.confidence


cdef int find_masks(
    Call* call, const Segmenter* segmenter, Request request, int count, uint8_t* masks,
    double* reports, int* found,
) noexcept nogil:
    """Nothing is written until every input has been read and nothing more can fail."""
    cdef Workspace work = Workspace(&call.executor, OK, NULL)
    cdef Answers answers
    cdef Query query
    cdef Patch mask
    cdef int i
    if masks == NULL or found == NULL:
        return api.NULL_ARRAY
    if count < 1:
        return api.BAD_COUNT
    memset(&query, 0, sizeof(query))
    query.image, query.grow = &segmenter.pyramid, call.options[api.GROW]
    query.for_slices, query.for_volumes = &segmenter.for_slices, &segmenter.for_volumes
    query.solver.tol = call.options[api.TOL]
    query.solver.max_iter = <long long>call.options[api.MAX_ITER]
    query.solver.warm, query.threshold = True, <float>call.options[api.THRESHOLD]
    answers.wanted = min(count, <int>MAX_ANSWERS)

    cdef int status = read_request(&work, &segmenter.shape, request, &query)
    if status == api.OK:
        find_answers(&work, query, request.prior != NULL, &answers)
        status = work.status
    if status == api.OK:
        found[0] = answers.count
        for i in range(answers.count):
            mask = Patch(whole_box(query.image.grid.n), masks + i * call.size)
            memset(mask.mask, 0, call.size)
            paint_patch(mask, answers.answers[i].mask, 1)
            if reports != NULL:
                write_report(&answers.answers[i], reports + i * api.REPORT_SIZE)
    release_since(&work, NULL)
    return status


cdef extern int geoseg_segmenter_new(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, int type,
    const void* image, const double* options, api.Segmenter** segmenter, api.Poll poll,
    void* context,
) noexcept nogil:
    cdef Segmenter* made = NULL
    cdef Pixels pixels
    cdef Call call
    if segmenter == NULL:
        return api.NULL_ARRAY
    cdef int status = (
        begin(&call, ndim, shape, spacing, channels, options, NAN, poll, context)
        or check_pixels(&call, type, image, &pixels)
        or new_segmenter(&call, ndim, shape, pixels, True, &made)
    )
    segmenter[0] = <api.Segmenter*>made
    return status


cdef extern void geoseg_segmenter_free(api.Segmenter* segmenter) noexcept nogil:
    cdef Workspace work = Workspace(NULL, OK, NULL)
    if segmenter != NULL:
        work.newest = (<Segmenter*>segmenter).memory
    release_since(&work, NULL)


cdef extern int geoseg_segmenter_candidates(
    const api.Segmenter* segmenter, const ptrdiff_t* markers, ptrdiff_t marker_count,
    const ptrdiff_t* anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t* box,
    const uint8_t* prior, const double* options, int count, uint8_t* masks, double* reports,
    int* found, api.Poll poll, void* context,
) noexcept nogil:
    cdef Request request = Request(
        markers, marker_count, anti_markers, anti_marker_count, box, prior
    )
    cdef Call call
    if segmenter == NULL:
        return api.NULL_ARRAY
    cdef const Shape* shape = &(<const Segmenter*>segmenter).shape
    cdef double solver = api.SOLVER_PRIMAL_DUAL
    return (
        begin(&call, shape.ndim, shape.lengths, NULL, 1, options, solver, poll, context)
        or find_masks(&call, <const Segmenter*>segmenter, request, count, masks, reports, found)
    )


cdef extern int geoseg_segmenter_segment(
    const api.Segmenter* segmenter, const ptrdiff_t* markers, ptrdiff_t marker_count,
    const ptrdiff_t* anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t* box,
    const uint8_t* prior, const double* options, uint8_t* mask, double* report, api.Poll poll,
    void* context,
) noexcept nogil:
    cdef int found
    return geoseg_segmenter_candidates(
        segmenter, markers, marker_count, anti_markers, anti_marker_count, box, prior, options, 1,
        mask, report, &found, poll, context,
    )


cdef extern int geoseg_segment(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, int type,
    const void* image, const ptrdiff_t* markers, ptrdiff_t marker_count,
    const ptrdiff_t* anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t* box,
    const uint8_t* prior, const double* options, uint8_t* mask, double* report, api.Poll poll,
    void* context,
) noexcept nogil:
    cdef Request request = Request(
        markers, marker_count, anti_markers, anti_marker_count, box, prior
    )
    cdef Segmenter* segmenter = NULL
    cdef Pixels pixels
    cdef Call call
    cdef double solver = api.SOLVER_PRIMAL_DUAL
    cdef int found
    cdef int status = (
        begin(&call, ndim, shape, spacing, channels, options, solver, poll, context)
        or check_pixels(&call, type, image, &pixels)
        or check_disjoint(image, byte_count(&pixels), mask, call.size)
        or new_segmenter(&call, ndim, shape, pixels, False, &segmenter)
        or find_masks(&call, segmenter, request, 1, mask, report, &found)
    )
    geoseg_segmenter_free(<api.Segmenter*>segmenter)
    return status
