/* The two functions of geoseg.h that call no kernel. Unlike the others, they need no separate build
 * for each instruction set. */
#include "geoseg.h"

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
        return "spacing must be from 1e-30 to 1e30, and no step may be over 1e6 times another";
    case GEOSEG_UNKNOWN_OPTION: return "options has an unknown key, or lacks GEOSEG_END";
    case GEOSEG_BAD_OPTION: return "the value of an option is out of its range";
    case GEOSEG_BAD_IMAGE: return "image must be finite";
    case GEOSEG_BAD_COST: return "cost must be zero or more";
    case GEOSEG_BAD_FORCING: return "forcing must not be NaN, nor infinite for AOS";
    case GEOSEG_BAD_WEIGHT: return "weight must be finite and not negative";
    case GEOSEG_BAD_START: return "u must start between 0 and 1";
    case GEOSEG_NO_MARKERS: return "markers or sources must hold at least one pixel";
    case GEOSEG_MARKER_CONFLICT: return "a pixel is both a marker and an anti-marker";
    case GEOSEG_BAD_TYPE: return "type must be one of the pixel types in geoseg.h";
    case GEOSEG_BAD_COUNT:
        return "a count of points must be 0 to 2^31 - 1, and a count of candidates at least 1";
    case GEOSEG_BAD_POINT: return "a marker or an anti-marker is outside the image";
    case GEOSEG_BAD_BOX: return "box holds no pixel of the image, or only anti-markers";
    case GEOSEG_OUTSIDE_BOX: return "a marker, or an anti-marker in the prior, is outside the box";
    default: return "unknown status";
    }
}
