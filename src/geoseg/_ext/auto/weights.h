/* The networks as they are stored. codegen/weights.py defines the two arrays, for libgeoseg. */
#ifndef GEOSEG_WEIGHTS_H
#define GEOSEG_WEIGHTS_H

typedef struct {
    int size, planes, inputs, outputs;
    const signed char *weights;
    const float *scales, *biases;
} geoseg_stored_layer;

extern const geoseg_stored_layer geoseg_slices_network[], geoseg_volumes_network[];

#endif
