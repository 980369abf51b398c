/* Each mistake, at small, medium and large sizes. Holds with guard pages and without. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

/* The last is too large to be filled with poison. */
static const size_t sizes[] = {1, 13, 16, 200, 4096, 70001, 2 * MIB, 20 * MIB + 5};

static bool has_guard_pages(void)
{
    const char *conf = getenv("LIBALLOC_CONF");
    return conf && strstr(conf, "guard_pages=on");
}

/* The report must say `what`, and name the block by its size. */
static void check_caught(void (*mistake)(size_t), const char *what)
{
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        char size[40];
        snprintf(size, sizeof size, " of %zu bytes\n", sizes[i]);
        check_aborts(mistake, sizes[i], what);
        check_aborts(mistake, sizes[i], size);
    }
}

static char *block_of(size_t size)
{
    char *block = opaque(la_malloc(size));
    CHECK(block);
    return block;
}

static char *freed_block_of(size_t size)
{
    char *block = block_of(size);
    la_free(block);
    return opaque(block);
}

static char *overrun(char *block, size_t size)
{
    block[size] = '\0';
    return block;
}

static void overrun_and_free(size_t size)
{
    free(overrun(block_of(size), size));
}

static void overrun_and_resize(size_t size)
{
    opaque(la_realloc(overrun(block_of(size), size), size + 1));
}

static void overrun_and_exit(size_t size)
{
    overrun(block_of(size), size);
    exit(0);
}

static void overrun_aligned(size_t size)
{
    la_free(overrun(opaque(la_aligned_alloc(256, size)), size));
}

static void overrun_shrunk(size_t size)
{
    la_free(overrun(opaque(la_realloc(block_of(size + 1), size)), size));
}

static void one_byte_too_many(void)
{
    check_caught(overrun_and_free, "overrun");
    check_caught(overrun_and_resize, "overrun");
    check_caught(overrun_and_exit, "overrun");
    check_caught(overrun_aligned, "overrun");
    check_caught(overrun_shrunk, "overrun");
}

static void underrun(size_t size)
{
    char *block = block_of(size);
    block[-1] = '\0';
    la_free(block);
}

static void overwrite_header(size_t size)
{
    char *block = block_of(size);
    memset(block - 32, 0, 32);
    la_free(block);
}

static void writes_before_the_start(void)
{
    check_caught(underrun, "underrun: at offset -1 ");
    check_aborts(overwrite_header, 100, "header before block");
}

static void overrun_into_neighbour(size_t size)
{
    /* The first blocks may fill gaps, such as those that the unwinder leaves on its first use. */
    for (int i = 0; i < 200; i++)
        block_of(size);
    char *blocks[] = {block_of(size), block_of(size)};
    bool is_rising = (uintptr_t)blocks[0] < (uintptr_t)blocks[1];
    size_t reach = (uintptr_t)blocks[is_rising] - (uintptr_t)blocks[!is_rising];
    if (!has_guard_pages())
        CHECK_BELOW(reach, size + 256);
    memset(blocks[!is_rising], 'x', reach);
    la_free(blocks[is_rising]);
}

static void a_long_overrun_is_blamed_on_its_source(void)
{
    check_aborts(overrun_into_neighbour, 1008, "overrun: at offset ");
}

static void write_first_then_exit(size_t size)
{
    freed_block_of(size)[0] = '\0';
    exit(0);
}

static void write_middle_then_flush(size_t size)
{
    freed_block_of(size)[size / 2] = 'x';
    la_flush();
}

static void write_last_then_free_more(size_t size)
{
    freed_block_of(size)[size - 1] = 'x';
    for (int i = 0; i < 5; i++)
        freed_block_of(17 * MIB);
}

static void write_through_stale_pointer(size_t size)
{
    char *block = block_of(size);
    opaque(la_realloc(opaque(block), 2 * size));
    block[0] = 'x';
    exit(0);
}

static void writes_after_free(void)
{
    const char *what = has_guard_pages() ? "use after free" : "write after free";
    check_caught(write_first_then_exit, what);
    check_caught(write_middle_then_flush, what);
    check_caught(write_last_then_free_more, what);
    check_caught(write_through_stale_pointer, what);
}

static void free_twice(size_t size)
{
    char *block = freed_block_of(size);
    for (int i = 0; i < 100; i++)
        freed_block_of(size % 1000);
    block_of(size);
    la_free(block);
}

static void resize_freed(size_t size)
{
    opaque(la_realloc(freed_block_of(size), 10));
}

static void double_frees(void)
{
    check_caught(free_twice, "double free");
    check_caught(resize_freed, "use after free");
}

static void free_inside(size_t size)
{
    la_free(block_of(size) + (size > 16 ? 16 : 1));
}

static void free_address(size_t address)
{
    la_free((void *)address);
}

static void invalid_frees(void)
{
    check_caught(free_inside, "invalid pointer: at offset 1");
    int local;
    const size_t addresses[] = {(size_t)&local, (size_t)sizes, 16, SIZE_MAX - 15};
    for (size_t i = 0; i < COUNT_OF(addresses); i++)
        check_aborts(free_address, addresses[i], "was never allocated");
}

static void read_past_the_end(size_t size)
{
    opaque_size((size_t)block_of(size)[(size + 15) / 16 * 16]);
}

static void read_after_free(size_t size)
{
    opaque_size((size_t)freed_block_of(size)[0]);
}

static void guard_pages_catch_reads(void)
{
    if (!has_guard_pages())
        skip("needs guard pages");
    check_caught(read_past_the_end, "overrun");
    check_caught(read_after_free, "use after free");
}

static void overrun_object(size_t size)
{
    la_pool *pool = la_pool_create(size, 0);
    overrun(opaque(la_pool_alloc(pool)), size);
    la_pool_destroy(pool);
}

static void free_into_wrong_pool(size_t size)
{
    la_pool_free(la_pool_create(size, 0), la_pool_alloc(la_pool_create(size, 0)));
}

static void pool_objects_are_checked(void)
{
    check_caught(overrun_object, "overrun");
    check_caught(free_into_wrong_pool, "not from this pool");
}

static void validation_reports_and_returns(void)
{
    char *block = block_of(13);
    char canary = block[13];
    block[13] = '\0';
    CHECK(la_validate() == -1);
    block[13] = canary;
    CHECK(la_validate() == 0 && malloc_usable_size(block) == 13);
}

static void growth_in_small_steps_seldom_moves(void)
{
    char *block = NULL;
    size_t copied = 0;
    for (size_t size = 4 * KIB; size < 2 * MIB; size += 8) {
        char *grown = la_realloc(opaque(block), size);
        CHECK(grown);
        copied += grown == block ? 0 : size;
        block = grown;
        block[size - 1] = 1;
    }
    CHECK_BELOW(copied, 24 * MIB);
    la_free(block);
}

static void the_quarantine_yields_when_memory_is_short(void)
{
    skip_if_emulated();
    size_t limit = address_space_bytes() + 150 * MIB;
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}) == 0);
    for (int i = 0; i < 4; i++)
        freed_block_of(100 * MIB);
    CHECK(!la_malloc(200 * MIB) && errno == ENOMEM);
}

static void more_blocks_than_mappings(void)
{
    skip_if_emulated();
    static void *blocks[35000];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = block_of(8);
    CHECK_BELOW(mapping_count(), 50000);
    opaque(blocks);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(one_byte_too_many),
        SCENARIO(writes_before_the_start),
        SCENARIO(a_long_overrun_is_blamed_on_its_source),
        SCENARIO(writes_after_free),
        SCENARIO(double_frees),
        SCENARIO(invalid_frees),
        SCENARIO(guard_pages_catch_reads),
        SCENARIO(pool_objects_are_checked),
        SCENARIO(validation_reports_and_returns),
        SCENARIO(growth_in_small_steps_seldom_moves),
        SCENARIO(the_quarantine_yields_when_memory_is_short),
        SCENARIO(more_blocks_than_mappings),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
