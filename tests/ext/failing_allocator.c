/* Preloaded to make one of geoseg's allocations fail, and to count the blocks that it holds. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stddef.h>
#include <string.h>

void *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t), __libc_free(void *);

long countdown = -1; /* the allocation at which this is 0 fails; below 0, none is watched */
long held_count;
char package[4096];  /* the folder whose libraries are watched, with its last slash */
static void *held[4096];

static int watched(void *caller) {
    Dl_info info;
    return countdown >= 0 && dladdr(caller, &info) &&
           !strncmp(info.dli_fname, package, strlen(package));
}

static void forget(void *block) {
    for (long i = 0; i < held_count; i++)
        if (held[i] == block) held[i] = held[--held_count];
}

void *calloc(size_t count, size_t size) {
    if (!watched(__builtin_return_address(0))) return __libc_calloc(count, size);
    return countdown-- ? held[held_count++] = __libc_calloc(count, size) : NULL;
}

void *realloc(void *block, size_t size) {
    int ours = watched(__builtin_return_address(0));
    if (ours && !countdown--) return NULL;
    forget(block);
    block = __libc_realloc(block, size);
    return ours ? held[held_count++] = block : block;
}

void free(void *block) {
    forget(block);
    __libc_free(block);
}
