/* All that the kernels need from the compiler and the system, and that Cython cannot say. */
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

/* In libgeoseg a module's entry point is static. Nothing else refers to Python's half of its file,
 * so the compiler drops that. MinGW's linker would keep it, and the DLL would then need Python. */
#if defined(GEOSEG_WITHOUT_PYTHON)
#undef PyMODINIT_FUNC
#define PyMODINIT_FUNC static CYTHON_UNUSED PyObject *
#endif

/* Keep a*b + c in two roundings, as -ffp-contract=off does for compilers that take gcc's flags. */
#if defined(_MSC_VER) && defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#endif

/* How many sums of 16 floats a loop should keep in vector registers. */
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

/* A value that keeps shrinking ends among the subnormal numbers, where processors can be slow. */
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
    geoseg_restore_subnormals((unsigned)mode | 1u << 24); /* the FZ bit */
    return (unsigned)mode;
}
#else
static inline unsigned geoseg_flush_subnormals(void) { return 0; }
static inline void geoseg_restore_subnormals(unsigned mode) { (void)mode; }
#endif

/* Zeroed memory on a cache line. The address that calloc gave is kept just before it. */
static inline void *geoseg_allocate(int64_t count, size_t item_size) {
    const size_t line = 64;
    if (count < 0 || (uint64_t)count > (SIZE_MAX - line) / item_size) return NULL;
    size_t size = (size_t)count * item_size;
    char *block = (char *)calloc(size + line, 1);
    if (!block) return NULL;
#if defined(MADV_HUGEPAGE)
    if (size >= (size_t)4 << 20) { /* page faults can cost more than the kernel itself */
        size_t skip = 4096 - (uintptr_t)block % 4096;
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

/* The widest vectors that both the processor and the system support: 0, 1 (AVX2) or 2 (AVX-512). */
static inline int geoseg_vector_level(void) {
#if defined(GEOSEG_X86) && defined(_MSC_VER)
    /* /arch:AVX2 may also use FMA and BMI, and /arch:AVX512 uses the sets F, DQ, CD, BW and VL. */
    const unsigned fma_and_xsave = 1u << 12 | 1u << 27, avx2_and_bmi = 1u << 3 | 1u << 5 | 1u << 8;
    const unsigned avx512 = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;
    int info[4];
    __cpuid(info, 0);
    if (info[0] < 7) return 0;
    __cpuid(info, 1);
    if (((unsigned)info[2] & fma_and_xsave) != fma_and_xsave) return 0;
    unsigned long long saved = _xgetbv(0); /* the registers that the system saves */
    __cpuidex(info, 7, 0);
    if ((saved & 0x06) != 0x06 || ((unsigned)info[1] & avx2_and_bmi) != avx2_and_bmi) return 0;
    return (saved & 0xe0) == 0xe0 && ((unsigned)info[1] & avx512) == avx512 ? 2 : 1;
#elif defined(GEOSEG_X86)
    if (!__builtin_cpu_supports("avx2")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
           __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
#else
    return 0;
#endif
}

#endif
