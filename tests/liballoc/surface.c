/* What C, POSIX and glibc promise of the allocation functions. Holds for every build. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);

static const size_t sizes[] = {1,    15,   16,   17,       255,       256,     257,    1000,
                               4600, 4601, 9000, 40 * KIB, 300 * KIB, 1 * MIB, 5 * MIB};

static bool is_aligned(void *block, size_t alignment)
{
    return block && (uintptr_t)opaque(block) % alignment == 0;
}

static bool holds_only(const unsigned char *block, size_t size, unsigned char value)
{
    return block[0] == value && memcmp(block, block + 1, size - 1) == 0;
}

static void every_function_is_ours(void)
{
    static const char *const names[] = {
        "malloc",        "free",          "calloc",     "realloc",     "reallocarray",
        "memalign",      "aligned_alloc", "valloc",     "pvalloc",     "posix_memalign",
        "malloc_trim",   "mallinfo",      "mallinfo2",  "malloc_info", "malloc_usable_size",
        "malloc_stats",  "mallopt",       "free_sized", "cfree",       "free_aligned_sized",
        "__libc_malloc", "__libc_free",   "_Znwm",      "_ZdlPvm",
    };
    Dl_info ours;
    CHECK(dladdr(dlsym(RTLD_DEFAULT, "la_malloc"), &ours));
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        Dl_info info;
        CHECK(dladdr(dlsym(RTLD_DEFAULT, names[i]), &info) && info.dli_fbase == ours.dli_fbase);
    }
    la_free(strdup("one heap"));
    free(la_malloc(10));
}

static void tiny_blocks_are_unique_and_aligned(void)
{
    void *blocks[400];
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        blocks[i] = malloc(opaque_size(i % 16));
        CHECK(is_aligned(blocks[i], 16));
        for (size_t earlier = 0; earlier < i; earlier++)
            CHECK(blocks[earlier] != blocks[i]);
    }
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free_sized(blocks[i], i % 16);
}

static void null_and_zero_follow_glibc(void)
{
    free(opaque(NULL));
    CHECK(malloc_usable_size(NULL) == 0);
    void *fresh = realloc(opaque(NULL), opaque_size(0));
    CHECK(fresh);
    free(fresh);

    void *block = filled_block(100 * KIB);
    struct mallinfo2 before = mallinfo2();
    CHECK(realloc(opaque(block), opaque_size(0)) == NULL);
    struct mallinfo2 after = mallinfo2();
    CHECK(after.uordblks + after.hblkhd + 100 * KIB <= before.uordblks + before.hblkhd);
}

static void check_refused(void *result, int cause)
{
    CHECK(!result && errno == cause);
    errno = 0;
}

static void impossible_sizes_fail_cleanly(void)
{
    static const size_t impossible[] = {SIZE_MAX,     SIZE_MAX - 7,     SIZE_MAX - 4095,
                                        SIZE_MAX / 2, SIZE_MAX / 2 + 1, (size_t)1 << 56};
    for (size_t i = 0; i < COUNT_OF(impossible); i++) {
        size_t size = opaque_size(impossible[i]);
        void *unchanged = &size;
        check_refused(malloc(size), ENOMEM);
        check_refused(calloc(1, size), ENOMEM);
        check_refused(calloc(size, size), ENOMEM);
        check_refused(memalign(4096, size), ENOMEM);
        check_refused(valloc(size), ENOMEM);
        check_refused(pvalloc(size), ENOMEM);
        CHECK(posix_memalign(&unchanged, 64, size) == ENOMEM && unchanged == &size);
        for (size_t s = 0; s < COUNT_OF(sizes); s++) {
            unsigned char *block = filled_block(sizes[s]);
            check_refused(realloc(opaque(block), size), ENOMEM);
            check_refused(reallocarray(opaque(block), size, 512), ENOMEM);
            CHECK(holds_only(block, sizes[s], 0x5a));
            free(block);
        }
    }
    check_refused(memalign(opaque_size(SIZE_MAX), 1), EINVAL);
    check_refused(memalign(opaque_size(SIZE_MAX / 2 + 1), 1), ENOMEM);
    CHECK(la_validate() == 0);
}

static void alignments_are_kept(void)
{
    for (size_t alignment = sizeof(void *); alignment <= 4 * MIB; alignment *= 2) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            void *blocks[3] = {memalign(alignment, sizes[i]), aligned_alloc(alignment, sizes[i])};
            CHECK(posix_memalign(&blocks[2], alignment, sizes[i]) == 0);
            for (size_t b = 0; b < COUNT_OF(blocks); b++) {
                CHECK(is_aligned(blocks[b], alignment) &&
                      malloc_usable_size(blocks[b]) >= sizes[i]);
                ((char *)blocks[b])[malloc_usable_size(blocks[b]) - 1] = 1;
                free_aligned_sized(blocks[b], alignment, sizes[i]);
            }
        }
    }
    size_t page = (size_t)getpagesize();
    void *odd_ones[] = {valloc(1), pvalloc(page + 1), memalign(opaque_size(48), 10)};
    CHECK(is_aligned(odd_ones[0], page) && is_aligned(odd_ones[1], page));
    CHECK(malloc_usable_size(odd_ones[1]) >= 2 * page && is_aligned(odd_ones[2], 64));
    for (size_t i = 0; i < COUNT_OF(odd_ones); i++)
        free(odd_ones[i]);
    CHECK(posix_memalign(odd_ones, 4, 8) == EINVAL && posix_memalign(odd_ones, 24, 8) == EINVAL);
    check_refused(la_aligned_alloc(24, 8), EINVAL);
    CHECK(la_validate() == 0);
}

static void calloc_clears_reused_memory(void)
{
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (int round = 0; round < 40; round++) {
            free(filled_block(sizes[i]));
            unsigned char *block = calloc(sizes[i], 1);
            CHECK(block && holds_only(block, sizes[i], 0));
            free(block);
        }
    }
}

static void realloc_keeps_contents(void)
{
    for (size_t from = 0; from < COUNT_OF(sizes); from++) {
        for (size_t to = 0; to < COUNT_OF(sizes); to++) {
            unsigned char *block = realloc(filled_block(sizes[from]), sizes[to]);
            CHECK(is_aligned(block, 16) && malloc_usable_size(block) >= sizes[to]);
            CHECK(holds_only(block, sizes[from < to ? from : to], 0x5a));
            free(block);
        }
    }
}

static void success_keeps_errno(void)
{
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        errno = EDOM;
        free(realloc(filled_block(sizes[i]), 2 * sizes[i]));
        CHECK(errno == EDOM);
    }
}

static void statistics_follow_the_blocks(void)
{
    struct la_stats before;
    struct la_stats during;
    struct la_stats after;
    void *blocks[COUNT_OF(sizes) * 20];
    size_t total = 0;
    la_get_stats(&before);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        blocks[i] = malloc(sizes[i / 20]);
        total += sizes[i / 20];
    }
    la_get_stats(&during);
    struct mallinfo2 info = mallinfo2();
    CHECK(during.in_use >= before.in_use + total && during.in_use < before.in_use + total / 8 * 9);
    CHECK(during.mapped >= during.in_use + during.free && during.large_blocks >= 20);
    CHECK(info.uordblks + info.hblkhd == during.in_use && info.hblks == during.large_blocks);

    size_t in_arenas = 0;
    for (unsigned arena = 0; arena < la_arena_count(); arena++) {
        CHECK(la_get_arena_stats(arena, &after) == 0);
        in_arenas += after.in_use;
    }
    CHECK(in_arenas + during.large_bytes == during.in_use);
    CHECK(la_get_arena_stats(la_arena_count(), &after) == -1 && errno == EINVAL);

    size_t on_nodes = 0;
    for (unsigned node = 0; la_get_node_stats(node, &after) == 0; node++)
        on_nodes += after.in_use;
    CHECK(on_nodes == during.in_use && errno == EINVAL);

    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
    la_flush();
    la_get_stats(&after);
    CHECK(after.in_use <= before.in_use && after.fragmentation >= 0 && after.fragmentation < 1);
}

static void the_dump_names_a_block(void)
{
    FILE *file = tmpfile();
    CHECK(file);
    void *blocks[] = {filled_block(5000), filled_block(40 * MIB)};
    CHECK(la_dump(fileno(file)) == 0);
    static char text[1 << 16];
    rewind(file);
    CHECK(fread(text, 1, sizeof text - 1, file) > 0);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        char address[32];
        snprintf(address, sizeof address, "%p", blocks[i]);
        CHECK(strstr(text, address));
        free(blocks[i]);
    }
    fclose(file);
    CHECK(la_dump(-1) == -1 && errno == EBADF);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(every_function_is_ours),       SCENARIO(tiny_blocks_are_unique_and_aligned),
        SCENARIO(null_and_zero_follow_glibc),   SCENARIO(impossible_sizes_fail_cleanly),
        SCENARIO(alignments_are_kept),          SCENARIO(calloc_clears_reused_memory),
        SCENARIO(realloc_keeps_contents),       SCENARIO(success_keeps_errno),
        SCENARIO(statistics_follow_the_blocks), SCENARIO(the_dump_names_a_block),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
