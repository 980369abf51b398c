/* What the classic designs notice of a program's mistakes. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <string.h>

static const size_t sizes[] = {16, 200, 2000, 30 * KIB, 1 * MIB};

static void check_every_size(void (*mistake)(size_t), const char *message)
{
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        check_aborts(mistake, sizes[i], message);
}

/* The block has merged with both neighbours by the second time. */
static void free_twice(size_t size)
{
    void *blocks[] = {la_malloc(size), la_malloc(size), la_malloc(size)};
    la_free(blocks[0]);
    la_free(blocks[1]);
    la_free(blocks[2]);
    la_free(blocks[1]);
}

static void resize_freed(size_t size)
{
    void *block = la_malloc(size);
    la_free(block);
    la_free(la_realloc(block, size));
}

static void double_frees_abort(void)
{
    check_every_size(free_twice, "double free");
    check_every_size(resize_freed, "double free");
}

static void free_the_stack(size_t offset)
{
    _Alignas(16) char local[32] = "";
    la_free(opaque(local + offset));
}

static void free_inside(size_t size)
{
    la_free((char *)filled_block(size + 32) + 16);
}

static void stray_pointers_abort(void)
{
    check_aborts(free_the_stack, 16, "invalid pointer");
    check_every_size(free_inside, "invalid pointer");
}

static void overwrite_own_header(size_t size)
{
    char *block = filled_block(size);
    memset(block - 8, 'x', 8);
    la_free(block);
}

static void overwrite_own_size(size_t size)
{
    char *block = filled_block(size);
    memset(block - 8, 'x', 4);
    la_free(block);
}

static void overwrite_next_header(size_t size)
{
    char *block = filled_block(size);
    memset(block + la_usable_size(block), 'x', 8);
    la_free(block);
}

static void bad_headers_abort(void)
{
    check_every_size(overwrite_own_header, "bad header");
    check_aborts(overwrite_own_size, 200, "bad header");
    check_aborts(overwrite_next_header, 200, "bad header");
}

static void validation_finds_a_bad_header(void)
{
    char *block = filled_block(200);
    CHECK(la_validate() == 0);
    block[-1] ^= 1;
    CHECK(la_validate() == -1);
}

static void validation_finds_a_bad_link(void)
{
    void *blocks[] = {filled_block(64), filled_block(64)};
    la_free(blocks[0]);
    la_flush();
    CHECK(la_validate() == 0);
    memset(blocks[0], 'x', sizeof(void *));
    CHECK(la_validate() == -1);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(double_frees_abort),          SCENARIO(stray_pointers_abort),
        SCENARIO(bad_headers_abort),           SCENARIO(validation_finds_a_bad_header),
        SCENARIO(validation_finds_a_bad_link),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
