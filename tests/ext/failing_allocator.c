/* test_allocation.py preloads this library in place of glibc's allocator. It makes one chosen
 * allocation of geoseg's fail, and counts the blocks that geoseg has not freed. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stddef.h>
#include <string.h>

void *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t), __libc_free(void *);

/* This many watched allocations succeed, and the next fails. Below 0, none is watched. */
long countdown = -1;
long held_count;
/* Only calls from libraries in this folder are watched. The path ends with a slash. */
char package[4096];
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
    if (countdown-- == 0) return NULL;
    return held[held_count++] = __libc_calloc(count, size);
}

void *realloc(void *block, size_t size) {
    int ours = watched(__builtin_return_address(0));
    if (ours && countdown-- == 0) return NULL;
    forget(block);
    block = __libc_realloc(block, size);
    if (ours) held[held_count++] = block;
    return block;
}

void free(void *block) {
    forget(block);
    __libc_free(block);
}
