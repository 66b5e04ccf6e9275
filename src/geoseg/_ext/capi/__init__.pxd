# libgeoseg: the C functions of geoseg.h, with their checks. No Python runs in it.
