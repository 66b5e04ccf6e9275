/* Segment one of two discs with the paper's model, and print the mask. */
#include <geoseg.h>
#include <stdio.h>

enum { ROWS = 40, COLUMNS = 64 };

static int in_disc(int row, int column, int centre_row, int centre_column) {
    int down = row - centre_row, across = column - centre_column;
    return down * down + across * across <= 36;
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
    for (int row = 0; row < ROWS; row++)
        for (int column = 0; column < COLUMNS; column++)
            image[row][column] = (float)(in_disc(row, column, 12, 48) || in_disc(row, column, 28, 14));
    markers[12][48] = 1;

    int status = geoseg_segment_geodesic(2, shape, NULL, 1, *image, *markers, NULL, options, *mask,
                                         NULL, NULL, NULL);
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
