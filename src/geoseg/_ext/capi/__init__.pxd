# libgeoseg: the checks and the chains of kernels behind geoseg.h. No Python runs in it.
