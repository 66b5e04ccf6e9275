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

const ptrdiff_t shape[] = {24, 48, 80};  // slices, rows and columns
const double spacing[] = {2.0, 1.0, 1.0};
const ptrdiff_t size = shape[0] * shape[1] * shape[2];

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

void check(int status) {
    if (status != GEOSEG_OK) {
        std::fprintf(stderr, "%s\n", geoseg_message(status));
        std::exit(EXIT_FAILURE);
    }
}

// Print how well a mask matches the truth, and end the program if it matches badly.
void show(const char *step, const Mask &mask, const Mask &truth, const double *report) {
    double both = 0, sizes = 0;
    for (ptrdiff_t i = 0; i < size; i++) {
        both += mask[i] & truth[i];
        sizes += mask[i] + truth[i];
    }
    const double dice = 2 * both / sizes;
    std::printf("%s: Dice %.2f, confidence %.2f\n", step, dice, report[GEOSEG_REPORT_CONFIDENCE]);
    if (dice < 0.95) std::exit(EXIT_FAILURE);
}

int main() {
    // The scan has two organs of 60 Hounsfield units, in fat of -100.
    const ptrdiff_t clicks[] = {12, 24, 22, /* and then */ 11, 22, 58};
    const Mask first = ball(clicks, 14), second = ball(clicks + 3, 11);
    Mask both(size);
    std::vector<std::int16_t> scan(size);
    for (ptrdiff_t i = 0; i < size; i++) {
        both[i] = first[i] | second[i];
        scan[i] = static_cast<std::int16_t>((both[i] ? 60 : -100) + std::rand() % 41 - 20);
    }
    Mask mask(size);
    double report[GEOSEG_REPORT_SIZE];

    // A single click needs one call, which reads the scan where it lies.
    check(geoseg_segment(3, shape, spacing, /* channels */ 1, GEOSEG_INT16, scan.data(), clicks, 1,
                         /* anti-markers */ nullptr, 0, /* box */ nullptr, /* prior */ nullptr,
                         /* options */ nullptr, mask.data(), report, nullptr, nullptr));
    show("One click", mask, first, report);

    // A segmenter prepares the scan once, for any number of further clicks.
    geoseg_segmenter *made;
    check(geoseg_segmenter_new(3, shape, spacing, 1, GEOSEG_INT16, scan.data(), nullptr, &made,
                               nullptr, nullptr));
    const std::unique_ptr<geoseg_segmenter, void (*)(geoseg_segmenter *)> segmenter(
        made, geoseg_segmenter_free);

    // A correction passes the mask as the prior, and every click so far.
    check(geoseg_segmenter_segment(segmenter.get(), clicks, 2, nullptr, 0, nullptr, mask.data(),
                                   nullptr, mask.data(), report, nullptr, nullptr));
    show("A second click", mask, both, report);

    // An anti-marker removes its piece. Its other candidates follow the likeliest in `masks`.
    const int most = 3;
    int found;
    Mask masks(most * size);
    double reports[most * GEOSEG_REPORT_SIZE];
    check(geoseg_segmenter_candidates(segmenter.get(), clicks + 3, 1, clicks, 1, nullptr,
                                      mask.data(), nullptr, most, masks.data(), reports, &found,
                                      nullptr, nullptr));
    std::copy_n(masks.begin(), size, mask.begin());
    show("An anti-marker", mask, second, reports);
}
