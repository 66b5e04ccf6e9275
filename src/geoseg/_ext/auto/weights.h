/* The weights of the default model's networks, as they are compiled into libgeoseg.
 * codegen/weights.py generates the two arrays of layers, and network.pxd describes a layer. */
#ifndef GEOSEG_WEIGHTS_H
#define GEOSEG_WEIGHTS_H

typedef struct {
    int size, planes, inputs, outputs;
    const signed char *weights;
    const float *scales, *biases;
} geoseg_stored_layer;

extern const geoseg_stored_layer geoseg_slices_network[], geoseg_volumes_network[];

#endif
