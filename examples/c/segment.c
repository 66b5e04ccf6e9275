/* Segment one of two discs with the paper's model, and print the mask. */
#include <geoseg.h>
#include <stdio.h>

enum { ROWS = 40, COLUMNS = 64, RADIUS = 6 };

static int in_disc(int row, int column, int centre_row, int centre_column) {
    int down = row - centre_row, across = column - centre_column;
    return down * down + across * across <= RADIUS * RADIUS;
}

int main(void) {
    static float image[ROWS][COLUMNS];
    static unsigned char markers[ROWS][COLUMNS], mask[ROWS][COLUMNS];
    const ptrdiff_t shape[] = {ROWS, COLUMNS};
    const double options[] = {GEOSEG_THETA, 12, GEOSEG_END};

    if (geoseg_version() < GEOSEG_VERSION) {
        fprintf(stderr, "libgeoseg is older than its header\n");
        return 1;
    }
    for (int row = 0; row < ROWS; row++) {
        for (int column = 0; column < COLUMNS; column++) {
            if (in_disc(row, column, 12, 48) || in_disc(row, column, 28, 14)) {
                image[row][column] = 1;
            }
        }
    }
    /* The paper's model takes its markers as a mask. Mark the centre of the first disc. */
    markers[12][48] = 1;

    int status = geoseg_segment_geodesic(
        /* ndim */ 2, shape, /* spacing */ NULL, /* channels */ 1, &image[0][0], &markers[0][0],
        /* anti_markers */ NULL, options, &mask[0][0], /* report */ NULL,
        /* poll */ NULL, /* context */ NULL);
    if (status != GEOSEG_OK) {
        fprintf(stderr, "%s\n", geoseg_message(status));
        return 1;
    }
    for (int row = 0; row < ROWS; row++) {
        for (int column = 0; column < COLUMNS; column++) putchar(mask[row][column] ? '#' : '.');
        putchar('\n');
    }
    return 0;
}
