/* Every allocation function of glibc, so that no block of glibc's can reach our free. */
#include "liballoc/base/os.h"
#include "liballoc/surface/calls.h"

#include <limits.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* C23, and a name that old binaries still bind to. */
void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);
void cfree(void *block);

/* The fast paths each start a cache line, so that their speed does not depend on the link order. */
EXPORTED __attribute__((aligned(CACHE_LINE))) void *malloc(size_t size)
{
    return backend_malloc(size);
}

EXPORTED __attribute__((aligned(CACHE_LINE))) void free(void *block)
{
    backend_free(block);
}

EXPORTED void *calloc(size_t count, size_t size)
{
    return checked_calloc(count, size);
}

EXPORTED void *realloc(void *block, size_t size)
{
    return checked_realloc(block, size);
}

EXPORTED void *reallocarray(void *block, size_t count, size_t size)
{
    size_t total;
    if (__builtin_mul_overflow(count, size, &total))
        return refuse(ENOMEM);
    return checked_realloc(block, total);
}

EXPORTED void free_sized(void *block, size_t size)
{
    (void)size;
    backend_free(block);
}

EXPORTED void free_aligned_sized(void *block, size_t alignment, size_t size)
{
    (void)alignment;
    free_sized(block, size);
}

EXPORTED void cfree(void *block)
{
    backend_free(block);
}

/* As in glibc, an alignment that is no power of two is rounded up to one. */
EXPORTED void *memalign(size_t alignment, size_t size)
{
    if (alignment > SIZE_MAX / 2 + 1)
        return refuse(EINVAL);
    size_t rounded = MALLOC_ALIGNMENT;
    while (rounded < alignment)
        rounded *= 2;
    return backend_malloc_aligned(rounded, size);
}

/* Up to 2.37 glibc's is memalign, and programs built there may rely on it. */
EXPORTED void *aligned_alloc(size_t alignment, size_t size)
{
    return memalign(alignment, size);
}

EXPORTED int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (!is_power_of_two(alignment) || alignment < sizeof(void *))
        return EINVAL;
    void *block = backend_malloc_aligned(alignment, size);
    if (!block)
        return ENOMEM;
    *result = block;
    return 0;
}

EXPORTED void *valloc(size_t size)
{
    return backend_malloc_aligned(os_page_size(), size);
}

EXPORTED void *pvalloc(size_t size)
{
    size_t page = os_page_size();
    if (size > SIZE_MAX - page)
        return refuse(ENOMEM);
    return backend_malloc_aligned(page, round_up(MAX(size, 1), page));
}

EXPORTED size_t malloc_usable_size(void *block)
{
    return block ? backend_usable_size(block) : 0;
}

EXPORTED int malloc_trim(size_t pad)
{
    (void)pad;
    return backend_flush() > 0;
}

EXPORTED int mallopt(int parameter, int value)
{
    return backend_mallopt(parameter, value);
}

EXPORTED struct mallinfo2 mallinfo2(void)
{
    struct la_stats stats;
    la_get_stats(&stats);
    return (struct mallinfo2){
        .arena = stats.mapped - stats.large_bytes,
        .hblks = stats.large_blocks,
        .hblkhd = stats.large_bytes,
        .uordblks = stats.in_use - stats.large_bytes,
        .fordblks = stats.free,
        .keepcost = stats.largest_free,
    };
}

static int clamped(size_t value)
{
    return (int)MIN(value, INT_MAX);
}

EXPORTED struct mallinfo mallinfo(void)
{
    struct mallinfo2 wide = mallinfo2();
    return (struct mallinfo){
        .arena = clamped(wide.arena),
        .hblks = clamped(wide.hblks),
        .hblkhd = clamped(wide.hblkhd),
        .uordblks = clamped(wide.uordblks),
        .fordblks = clamped(wide.fordblks),
        .keepcost = clamped(wide.keepcost),
    };
}

EXPORTED void malloc_stats(void)
{
    print_stats(STDERR_FILENO);
}

EXPORTED int malloc_info(int flags, FILE *stream)
{
    if (flags != 0) {
        errno = EINVAL;
        return -1;
    }
    struct mallinfo2 info = mallinfo2();
    int written = fprintf(stream,
                          "<malloc version=\"1\">\n"
                          "<total type=\"rest\" size=\"%zu\"/>\n"
                          "<total type=\"mmap\" count=\"%zu\" size=\"%zu\"/>\n"
                          "<system type=\"current\" size=\"%zu\"/>\n"
                          "</malloc>\n",
                          info.fordblks, info.hblks, info.hblkhd, info.arena);
    return written < 0 ? -1 : 0;
}

/* Programs that wrap malloc themselves reach the allocator below them by these names. */
#if __has_attribute(copy)
#define ATTRIBUTES_OF(name) __attribute__((copy(name)))
#else
#define ATTRIBUTES_OF(name)
#endif
#define GLIBC_ALIAS(name)                                                                          \
    EXPORTED ATTRIBUTES_OF(name) __attribute__((alias(#name))) __typeof__(name) __libc_##name

GLIBC_ALIAS(malloc);
GLIBC_ALIAS(free);
GLIBC_ALIAS(calloc);
GLIBC_ALIAS(realloc);
GLIBC_ALIAS(memalign);
GLIBC_ALIAS(valloc);
GLIBC_ALIAS(pvalloc);
