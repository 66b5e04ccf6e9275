/* Everything that depends on the compiler or the system, and that Cython cannot express. */
#ifndef GEOSEG_PLATFORM_H
#define GEOSEG_PLATFORM_H

#include <stdint.h>
#include <stdlib.h>

#if defined(__x86_64__) || defined(_M_X64)
#define GEOSEG_X86 1
#include <xmmintrin.h>
#if defined(_MSC_VER)
#include <intrin.h>
#endif
#endif
#if defined(__linux__)
#include <sys/mman.h>
#endif

/* libgeoseg must not depend on Python. Making each module's init function static leaves the Python
 * bindings unreferenced, so the compiler drops them. It is not enough to leave this to the linker,
 * because MinGW's linker would keep them. */
#if defined(GEOSEG_WITHOUT_PYTHON)
#undef PyMODINIT_FUNC
#define PyMODINIT_FUNC static CYTHON_UNUSED PyObject *
#endif

/* Forbid fused multiply-add, so that every instruction set gives the same bits. Compilers that take
 * gcc's flags are given -ffp-contract=off instead. */
#if defined(_MSC_VER) && defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#endif

/* The network's convolution keeps this many accumulators, of 16 floats each, in registers. */
#if defined(__AVX512F__)
#define GEOSEG_SUMS_IN_REGISTERS 8
#else
#define GEOSEG_SUMS_IN_REGISTERS 4
#endif

typedef const float *__restrict geoseg_in;
typedef float *__restrict geoseg_out;

#if defined(__GNUC__)
#define geoseg_prefetch(address) __builtin_prefetch(address)
#elif defined(GEOSEG_X86)
#define geoseg_prefetch(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
#else
#define geoseg_prefetch(address) ((void)(address))
#endif

/* A value that decays at each iteration ends up subnormal, and arithmetic on subnormal numbers can
 * be very slow. These functions turn this thread's flush-to-zero mode on, and restore it. */
#if defined(GEOSEG_X86)
static inline unsigned geoseg_flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
    return mode;
}
static inline void geoseg_restore_subnormals(unsigned mode) { _mm_setcsr(mode); }
#elif defined(__aarch64__) && defined(__GNUC__)
static inline void geoseg_restore_subnormals(unsigned mode) {
    __asm__ volatile("msr fpcr, %0" : : "r"((uint64_t)mode) : "memory");
}
static inline unsigned geoseg_flush_subnormals(void) {
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    geoseg_restore_subnormals((unsigned)mode | 1u << 24); /* Bit 24 is FZ, flush to zero. */
    return (unsigned)mode;
}
#else
static inline unsigned geoseg_flush_subnormals(void) { return 0; }
static inline void geoseg_restore_subnormals(unsigned mode) { (void)mode; }
#endif

/* Return zeroed memory that starts on a cache line, or NULL. The address that calloc returned is
 * stored just before that memory, for geoseg_release. */
static inline void *geoseg_allocate(int64_t count, size_t item_size) {
    const size_t line = 64;
    if (count < 0 || (uint64_t)count > (SIZE_MAX - line) / item_size) return NULL;
    size_t size = (size_t)count * item_size;
    char *block = (char *)calloc(size + line, 1);
    if (!block) return NULL;
#if defined(MADV_HUGEPAGE)
    /* On a large array, page faults can take longer than the computation itself. Huge pages need
     * far fewer faults. madvise takes an address at the start of a page. */
    const size_t large = (size_t)4 << 20, page = 4096;
    if (size >= large) {
        size_t skip = page - (uintptr_t)block % page;
        madvise(block + skip, size - skip, MADV_HUGEPAGE);
    }
#endif
    char *start = block + (line - (uintptr_t)block % line);
    ((void **)start)[-1] = block;
    return start;
}

static inline void geoseg_release(void *start) {
    if (start) free(((void **)start)[-1]);
}

/* Return the widest instruction set that both the processor and the operating system support:
 * 0 for the baseline, 1 for AVX2 and 2 for AVX-512. */
static inline int geoseg_vector_level(void) {
#if defined(GEOSEG_X86) && defined(_MSC_VER)
    /* /arch:AVX2 may also use FMA and BMI, and /arch:AVX512 uses the sets F, DQ, CD, BW and VL. */
    const unsigned fma_and_xsave = 1u << 12 | 1u << 27, avx2_and_bmi = 1u << 3 | 1u << 5 | 1u << 8;
    const unsigned avx512 = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;
    /* These bits of XCR0 say that the operating system saves the registers of each set. */
    const unsigned avx_state = 0x06, avx512_state = 0xe0;
    int info[4]; /* CPUID writes EAX, EBX, ECX and EDX here. */
    __cpuid(info, 0);
    if (info[0] < 7) return 0; /* CPUID has no leaf 7, which lists AVX2 and AVX-512. */
    __cpuid(info, 1);
    if (((unsigned)info[2] & fma_and_xsave) != fma_and_xsave) return 0;
    unsigned long long saved = _xgetbv(0);
    __cpuidex(info, 7, 0);
    const unsigned features = (unsigned)info[1];
    if ((saved & avx_state) != avx_state || (features & avx2_and_bmi) != avx2_and_bmi) return 0;
    return (saved & avx512_state) == avx512_state && (features & avx512) == avx512 ? 2 : 1;
#elif defined(GEOSEG_X86)
    if (!__builtin_cpu_supports("avx2")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
           __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
#else
    return 0;
#endif
}

#endif
