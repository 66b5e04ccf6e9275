// Click in an int16 volume with the default model, and then correct the mask.
#include <geoseg.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <vector>

using Mask = std::vector<unsigned char>;

// The axes are slices, rows and columns.
const ptrdiff_t shape[] = {24, 48, 80};
const double spacing[] = {2.0, 1.0, 1.0};
const ptrdiff_t size = shape[0] * shape[1] * shape[2];

// Return the mask of a ball, whose radius is in the unit of the spacing.
Mask ball(const ptrdiff_t *centre, double radius) {
    Mask mask(size);
    for (ptrdiff_t i = 0; i < size; i++) {
        const double z = spacing[0] * (i / shape[2] / shape[1] - centre[0]);
        const double y = spacing[1] * (i / shape[2] % shape[1] - centre[1]);
        const double x = spacing[2] * (i % shape[2] - centre[2]);
        mask[i] = std::sqrt(z * z + y * y + x * x) <= radius;
    }
    return mask;
}

// End the program with the library's message if a call failed.
void check(int status) {
    if (status != GEOSEG_OK) {
        std::fprintf(stderr, "%s\n", geoseg_message(status));
        std::exit(EXIT_FAILURE);
    }
}

// Print how well a mask matches the truth, and end the program if it matches badly.
void show(const char *step, const Mask &mask, const Mask &truth, const double *report) {
    double overlap = 0, total_size = 0;
    for (ptrdiff_t i = 0; i < size; i++) {
        overlap += mask[i] & truth[i];
        total_size += mask[i] + truth[i];
    }
    const double dice = 2 * overlap / total_size;
    std::printf("%s: Dice %.2f, confidence %.2f\n", step, dice, report[GEOSEG_REPORT_CONFIDENCE]);
    if (dice < 0.95) std::exit(EXIT_FAILURE);
}

int main() {
    // The scan has two organs of 60 Hounsfield units in fat of -100, with noise of up to 20.
    const ptrdiff_t first_click[] = {12, 24, 22}, second_click[] = {11, 22, 58};
    const Mask first = ball(first_click, 14), second = ball(second_click, 11);
    Mask both(size);
    std::vector<std::int16_t> scan(size);
    for (ptrdiff_t i = 0; i < size; i++) {
        both[i] = first[i] | second[i];
        const int noise = std::rand() % 41 - 20;
        scan[i] = static_cast<std::int16_t>((both[i] ? 60 : -100) + noise);
    }

    // A single click needs one call, which reads the scan in place.
    Mask mask(size);
    double report[GEOSEG_REPORT_SIZE];
    int status = geoseg_segment(
        /* ndim */ 3, shape, spacing, /* channels */ 1, GEOSEG_INT16, scan.data(),
        /* markers */ first_click, 1, /* anti_markers */ nullptr, 0, /* box */ nullptr,
        /* prior */ nullptr, /* options */ nullptr, mask.data(), report,
        /* poll */ nullptr, /* context */ nullptr);
    check(status);
    show("One click", mask, first, report);

    // A segmenter prepares the scan once, for any number of further clicks.
    geoseg_segmenter *segmenter;
    status = geoseg_segmenter_new(
        /* ndim */ 3, shape, spacing, /* channels */ 1, GEOSEG_INT16, scan.data(),
        /* options */ nullptr, &segmenter, /* poll */ nullptr, /* context */ nullptr);
    check(status);
    // This frees the segmenter at the end of its scope.
    const std::unique_ptr<geoseg_segmenter, decltype(&geoseg_segmenter_free)> owner(
        segmenter, geoseg_segmenter_free);

    // To correct the mask, pass it as the prior, with all the clicks so far in one flat array.
    std::vector<ptrdiff_t> clicks(first_click, first_click + 3);
    clicks.insert(clicks.end(), second_click, second_click + 3);
    status = geoseg_segmenter_segment(
        segmenter, /* markers */ clicks.data(), 2, /* anti_markers */ nullptr, 0, /* box */ nullptr,
        /* prior */ mask.data(), /* options */ nullptr, mask.data(), report,
        /* poll */ nullptr, /* context */ nullptr);
    check(status);
    show("A second click", mask, both, report);

    // An anti-marker on the first organ removes that organ from the mask. This call finds up to
    // three candidate masks, the likeliest first.
    const int count = 3;
    int found;
    Mask masks(count * size);
    double reports[count * GEOSEG_REPORT_SIZE];
    status = geoseg_segmenter_candidates(
        segmenter, /* markers */ second_click, 1, /* anti_markers */ first_click, 1,
        /* box */ nullptr, /* prior */ mask.data(), /* options */ nullptr, count, masks.data(),
        reports, &found, /* poll */ nullptr, /* context */ nullptr);
    check(status);
    std::copy_n(masks.begin(), size, mask.begin());
    show("An anti-marker", mask, second, reports);
}
