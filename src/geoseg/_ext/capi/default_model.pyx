"""The functions of geoseg.h for the default model.

The header documents them. Each checks its arguments here, and then calls the same kernels in
`auto/` that Python does. A chain of `or` stops at the first status that is not OK.

C callers use these functions without Python, so Cython's initialisation of this module never runs.
The module must therefore use no Python object or module-level variable.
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
from geoseg._ext.capi.checks cimport Call, begin_call, check_disjoint
from geoseg._ext.capi.options cimport SOLVER_FROM_OPTIONS
from geoseg._ext.capi.pixels cimport Pixels, byte_count, measure_range, prepare_pixels
from geoseg._ext.capi.prompts cimport CallerPrompt, CallerShape, read_prompt
from geoseg._ext.common.executor cimport OK
from geoseg._ext.common.workspace cimport Workspace, failed, release_since, take
from geoseg._ext.image.intensity cimport PixelType
from geoseg._ext.image.resampling cimport Source

# Including the header makes the C compiler check each definition below against its declaration.
cdef extern from "geoseg.h":
    pass


# This is what the header's opaque `geoseg_segmenter` points to.
ctypedef struct SegmenterData:
    # This struct and all its arrays were allocated from one workspace. `memory` is the last block
    # allocated. Each block links to the one before, so all can be freed from it.
    void* memory
    CallerShape shape
    # This holds the image at several resolutions, from which the crops are sampled.
    Pyramid pyramid
    Network for_slices
    # This network is loaded only if the image is a volume.
    Network for_volumes


cdef int read_pixels(
    const Call* call, int pixel_type, const void* image, Pixels* pixels
) noexcept nogil:
    """Check an image and its type, and describe them in `pixels`."""
    if image == NULL:
        return api.NULL_ARRAY
    if not api.UINT8 <= pixel_type <= api.FLOAT64:
        return api.BAD_TYPE
    pixels.values = image
    # The header lists the types in the same order as `PixelType`.
    pixels.type = <PixelType>(pixel_type - api.UINT8)
    pixels.count = call.channels * call.size
    cdef bint is_finite = measure_range(pixels)
    return api.OK if is_finite else api.BAD_IMAGE


cdef int new_segmenter(
    Call* call, int ndim, const ptrdiff_t* shape, Pixels pixels, bint always_copy,
    SegmenterData** result,
) noexcept nogil:
    """Prepare an image and the networks. If that fails, `result` is left unchanged.

    Without `always_copy`, the segmenter may point into the caller's image, and so must not outlive
    the call.
    """
    cdef Workspace work = Workspace(&call.executor, OK, NULL)
    cdef SegmenterData* segmenter = <SegmenterData*>take(&work, 1, sizeof(SegmenterData))
    if failed(&work):
        return work.status
    segmenter.shape.ndim = ndim
    memcpy(segmenter.shape.lengths, shape, ndim * sizeof(ptrdiff_t))
    load_network(&work, SLICES_NETWORK, &segmenter.for_slices)
    if call.grid.n[0] > 1:
        load_network(&work, VOLUMES_NETWORK, &segmenter.for_volumes)

    prepare_pixels(
        &work, &pixels, call.options[api.WINDOW_LOW], call.options[api.WINDOW_HIGH], always_copy
    )
    cdef Source source
    source.values = pixels.values
    source.type = pixels.type
    source.channels = call.channels
    memcpy(source.n, call.grid.n, sizeof(source.n))
    build_pyramid(&work, &call.grid, source, pixels.low, pixels.high, &segmenter.pyramid)

    if failed(&work):
        release_since(&work, NULL)
        return work.status
    segmenter.memory = work.newest
    result[0] = segmenter
    return api.OK


cdef void begin_query(
    const Call* call, const SegmenterData* segmenter, Query* query
) noexcept nogil:
    """Fill `query` from the segmenter and the call's options, and leave its prompt empty."""
    memset(query, 0, sizeof(Query))
    query.image = &segmenter.pyramid
    query.for_slices = &segmenter.for_slices
    query.for_volumes = &segmenter.for_volumes
    query.grow = call.options[api.GROW]
    query.solver.tol = call.options[api.TOL]
    query.solver.max_iter = <long long>call.options[api.MAX_ITER]
    query.solver.warm = True
    query.threshold = <float>call.options[api.THRESHOLD]


cdef void write_report(const Answer* answer, double* report) noexcept nogil:
    cdef int i
    for i in range(api.REPORT_SIZE):
        report[i] = NAN
    report[api.REPORT_ENERGY] = answer.energy
    report[api.REPORT_GAP] = answer.gap
    report[api.REPORT_ITERATIONS] = answer.iterations
    report[api.REPORT_CONVERGED] = not answer.stopped_early
    report[api.REPORT_CONFIDENCE] = answer.confidence


cdef int find_masks(
    Call* call, const SegmenterData* segmenter, CallerPrompt prompt, int count, uint8_t* masks,
    double* reports, int* found,
) noexcept nogil:
    """Write up to `count` candidates, their number, and their reports unless `reports` is NULL.

    Nothing is written until every input has been read and nothing more can fail. So the prior may
    be the same array as `masks`, and a failure leaves `masks` unchanged.
    """
    cdef Workspace work = Workspace(&call.executor, OK, NULL)
    cdef Answers answers
    cdef Query query
    cdef Patch output
    cdef int i
    if masks == NULL or found == NULL:
        return api.NULL_ARRAY
    if count < 1:
        return api.BAD_COUNT
    answers.wanted = min(count, <int>MAX_ANSWERS)
    begin_query(call, segmenter, &query)

    cdef int status = read_prompt(&work, &segmenter.shape, prompt, &query)
    if status == api.OK:
        find_answers(&work, query, prompt.prior != NULL, &answers)
        status = work.status
    if status == api.OK:
        found[0] = answers.count
        for i in range(answers.count):
            output = Patch(whole_box(query.image.grid.n), masks + i * call.size)
            memset(output.mask, 0, call.size)
            paint_patch(output, answers.answers[i].mask, 1)
            if reports != NULL:
                write_report(&answers.answers[i], reports + i * api.REPORT_SIZE)
    release_since(&work, NULL)
    return status


cdef extern int geoseg_segmenter_new(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, int pixel_type,
    const void* image, const double* options, api.Segmenter** segmenter, api.Poll poll,
    void* context,
) noexcept nogil:
    cdef SegmenterData* data = NULL
    cdef Pixels pixels
    cdef Call call
    # This function runs no solver, so it has no need to overrule the option SOLVER.
    cdef int solver = SOLVER_FROM_OPTIONS
    if segmenter == NULL:
        return api.NULL_ARRAY
    cdef int status = (
        begin_call(&call, ndim, shape, spacing, channels, options, solver, poll, context)
        or read_pixels(&call, pixel_type, image, &pixels)
        or new_segmenter(&call, ndim, shape, pixels, always_copy=True, result=&data)
    )
    segmenter[0] = <api.Segmenter*>data
    return status


cdef extern void geoseg_segmenter_free(api.Segmenter* segmenter) noexcept nogil:
    if segmenter == NULL:
        return
    cdef Workspace work = Workspace(NULL, OK, (<SegmenterData*>segmenter).memory)
    release_since(&work, NULL)


cdef extern int geoseg_segmenter_candidates(
    const api.Segmenter* segmenter, const ptrdiff_t* markers, ptrdiff_t marker_count,
    const ptrdiff_t* anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t* box,
    const uint8_t* prior, const double* options, int count, uint8_t* masks, double* reports,
    int* found, api.Poll poll, void* context,
) noexcept nogil:
    cdef CallerPrompt prompt = CallerPrompt(
        markers, marker_count, anti_markers, anti_marker_count, box, prior
    )
    cdef const SegmenterData* data = <const SegmenterData*>segmenter
    cdef Call call
    cdef int solver = api.SOLVER_PRIMAL_DUAL
    if data == NULL:
        return api.NULL_ARRAY
    # The segmenter's pyramid has the spacing and the channels, so this call needs only the shape.
    cdef const CallerShape* shape = &data.shape
    return (
        begin_call(&call, shape.ndim, shape.lengths, NULL, 1, options, solver, poll, context)
        or find_masks(&call, data, prompt, count, masks, reports, found)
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
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, int pixel_type,
    const void* image, const ptrdiff_t* markers, ptrdiff_t marker_count,
    const ptrdiff_t* anti_markers, ptrdiff_t anti_marker_count, const ptrdiff_t* box,
    const uint8_t* prior, const double* options, uint8_t* mask, double* report, api.Poll poll,
    void* context,
) noexcept nogil:
    cdef CallerPrompt prompt = CallerPrompt(
        markers, marker_count, anti_markers, anti_marker_count, box, prior
    )
    cdef SegmenterData* segmenter = NULL
    cdef Pixels pixels
    cdef Call call
    cdef int solver = api.SOLVER_PRIMAL_DUAL
    cdef int found
    cdef int status = (
        begin_call(&call, ndim, shape, spacing, channels, options, solver, poll, context)
        or read_pixels(&call, pixel_type, image, &pixels)
        or check_disjoint(image, byte_count(&pixels), mask, call.size)
        or new_segmenter(&call, ndim, shape, pixels, always_copy=False, result=&segmenter)
        or find_masks(&call, segmenter, prompt, 1, mask, report, &found)
    )
    geoseg_segmenter_free(<api.Segmenter*>segmenter)
    return status
