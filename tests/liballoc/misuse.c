/* The tuned allocator's checks that stay on. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static const size_t sizes[] = {8, 200, 1000, 3000, 20 * KIB, 300 * KIB, 4 * MIB, 40 * MIB};

/* Enough calls that small blocks come from a slab. */
static void *seasoned_block(size_t size)
{
    for (size_t i = 0; i < 200 && size < KIB; i++)
        filled_block(size);
    return opaque(malloc(size));
}

static void *free_twice(void *block)
{
    free(opaque(block));
    free(opaque(block));
    return NULL;
}

static void double_free_at_start(size_t size)
{
    free_twice(malloc(size));
}

static void double_free(size_t size)
{
    free_twice(seasoned_block(size));
}

static void double_free_when_shrunk(size_t size)
{
    free_twice(realloc(seasoned_block(size), size / 4));
}

static void *attach(void *unused)
{
    free(filled_block(100));
    return unused;
}

static void *stay(void *unused)
{
    pause();
    return unused;
}

/* What libc allocates for a new thread, the sweeper too, might be made of the freed blocks. */
static void have_threads_before(void)
{
    start_thread(stay, NULL);
    join_thread(start_thread(attach, NULL));
}

static void double_free_in_another_thread(size_t size)
{
    have_threads_before();
    join_thread(start_thread(free_twice, seasoned_block(size)));
}

/* The first free empties a slab, which then is no slab any more. */
static void double_free_of_the_last_block(size_t index)
{
    static void *blocks[2000];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = filled_block(200);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        if (i != index)
            free(blocks[i]);
    }
    free_twice(blocks[index]);
}

static void double_frees_abort(void)
{
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        check_aborts(double_free_at_start, sizes[i], "double free");
        check_aborts(double_free, sizes[i], "double free");
        check_aborts(double_free_when_shrunk, sizes[i], "double free");
        check_aborts(double_free_in_another_thread, sizes[i], "double free");
    }
    for (size_t index = 500; index < 590; index++)
        check_aborts(double_free_of_the_last_block, index, "double free");
}

/* A block is freed, then `between` others of its size, and then it is passed to free or realloc
 * again. Either free may be another thread's. */
static struct {
    size_t between;
    bool is_first_remote, is_second_remote, is_realloc;
} repeat;

static void *blocks_to_free[400];

static void *free_all(void *unused)
{
    for (size_t i = 0; i <= repeat.between; i++)
        free(opaque(blocks_to_free[i]));
    return unused;
}

static void *pass_first_again(void *unused)
{
    if (repeat.is_realloc)
        opaque(realloc(blocks_to_free[0], 8));
    else
        free(blocks_to_free[0]);
    return unused;
}

static void run(void *(*action)(void *), bool is_remote)
{
    if (is_remote)
        join_thread(start_thread(action, NULL));
    else
        action(NULL);
}

static void later_double_free(size_t size)
{
    have_threads_before();
    blocks_to_free[0] = seasoned_block(size);
    for (size_t i = 1; i <= repeat.between; i++)
        blocks_to_free[i] = malloc(size);
    run(free_all, repeat.is_first_remote);
    run(pass_first_again, repeat.is_second_remote);
}

static void later_double_frees_abort(void)
{
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (unsigned variant = 0; variant < 16; variant++) {
            repeat.between = variant & 1 ? sizes[i] < MIB ? 399 : 5 : 1;
            repeat.is_first_remote = variant & 2;
            repeat.is_second_remote = variant & 4;
            repeat.is_realloc = variant & 8;
            check_aborts(later_double_free, sizes[i], "double free");
        }
    }
}

/* A plain link to a real block, as a use after free would have to forge. */
static void redirect_free_list(size_t size)
{
    static _Alignas(16) void *elsewhere[8];
    void *blocks[4];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = i ? malloc(size) : seasoned_block(size);
    void **stale = opaque(blocks[2]);
    free(blocks[0]);
    free(blocks[2]);
    *stale = (char *)elsewhere + (size > 5000 ? 8 : 0);
    for (size_t i = 0; i < 1000; i++)
        opaque(malloc(size));
}

static void overwritten_links_abort(void)
{
    for (size_t i = 0; sizes[i] < MIB; i++)
        check_aborts(redirect_free_list, sizes[i], "a freed block is overwritten");
}

static void overrun_then_free(size_t size)
{
    char *block = filled_block(size);
    filled_block(size);
    memset(block, 0x77, malloc_usable_size(block) + 8);
    free(block);
}

static void an_overwritten_header_aborts(void)
{
    check_aborts(overrun_then_free, 20 * KIB, "is overwritten");
}

/* What a block held while it was free must not make it look free later. */
static void copies_of_fresh_blocks_are_no_double_free(void)
{
    for (size_t size = 16; size <= 1024; size += 48) {
        for (size_t i = 0; i < 2000; i++) {
            char *fresh = opaque(malloc(size));
            char *copy = filled_block(size);
            memcpy(copy, fresh, size);
            memcpy(fresh + 8, copy, 8);
            free(copy);
            free(fresh);
        }
    }
    CHECK(la_validate() == 0);
}

static void *free_once(void *block)
{
    free(block);
    return NULL;
}

/* A signal can leave a free block's mark on the stack, from where it may get into the block. */
static void a_leaked_mark_is_no_double_free(void)
{
    for (size_t size = 16; size <= 1000; size += 164) {
        for (int way = 0; way < 3; way++) {
            uintptr_t *block = seasoned_block(size);
            const uintptr_t *stale = opaque(block);
            free(block);
            uintptr_t mark = stale[1];
            block = opaque(malloc(size));
            CHECK(block == stale && mark);
            block[1] = mark;
            if (way == 2)
                join_thread(start_thread(free_once, block));
            else
                free(way ? realloc(opaque(block), 2 * size) : opaque(block));
        }
    }
    CHECK(la_validate() == 0);
}

static void overwrite_link_then_free(size_t size)
{
    void *block = seasoned_block(size);
    void **stale = opaque(block);
    free(block);
    *stale = NULL;
    free(opaque(stale));
}

static void a_double_free_shows_without_its_link(void)
{
    check_aborts(overwrite_link_then_free, 200, "double free");
}

static void free_address(size_t address)
{
    free((void *)address);
}

static void realloc_address(size_t address)
{
    opaque(realloc((void *)address, 10));
}

static void foreign_pointers_abort(void)
{
    static _Alignas(16) char global[64];
    _Alignas(16) char local[64] = "";
    char *mapped = mmap(NULL, MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const char *pointers[] = {
        global + 16,
        local + 16,
        mapped + 64 * KIB,
        (char *)16,
        (char *)0xdeadbeefdeadbee0,
        (char *)seasoned_block(64) + 8,
        (char *)filled_block(5000) + 1,
        (char *)filled_block(5000) + 64,
        (char *)filled_block(4 * MIB) + 16,
        (char *)filled_block(4 * MIB) + MIB,
    };
    for (size_t i = 0; i < COUNT_OF(pointers); i++) {
        check_aborts(free_address, (size_t)pointers[i], "invalid pointer");
        check_aborts(realloc_address, (size_t)pointers[i], "invalid pointer");
    }
}

static void free_address_in_another_thread(size_t address)
{
    join_thread(start_thread(free_once, (void *)address));
}

/* Emptied slabs are cut again for another size, so old addresses lie between or past its blocks. */
static void stale_pointers_into_a_new_slab_abort(void)
{
    static char *old[500];
    static char *live[20];
    join_thread(start_thread(attach, NULL));
    for (size_t i = 0; i < COUNT_OF(old); i++)
        old[i] = malloc(200);
    for (size_t i = 0; i < COUNT_OF(old); i++)
        free(opaque(old[i]));
    for (size_t i = 0; i < COUNT_OF(live); i++)
        live[i] = malloc(48);
    uintptr_t slab = (uintptr_t)live[COUNT_OF(live) - 1] / (16 * KIB);
    size_t tried = 0;
    for (size_t i = 0; i < COUNT_OF(old); i++) {
        bool is_live = false;
        for (size_t j = 0; j < COUNT_OF(live); j++)
            is_live |= old[i] == live[j];
        if (is_live || (uintptr_t)old[i] / (16 * KIB) != slab)
            continue;
        check_aborts(free_address, (size_t)old[i], "double free");
        check_aborts(realloc_address, (size_t)old[i], "double free");
        check_aborts(free_address_in_another_thread, (size_t)old[i], "double free");
        tried++;
    }
    CHECK(tried > 50);
}

static void pointers_into_small_blocks_abort(void)
{
    for (size_t size = 32; size <= 1000; size += 16) {
        char *block = seasoned_block(size);
        check_aborts(free_address, (size_t)block + 1, "invalid pointer");
        check_aborts(free_address, (size_t)block + size - 16, "invalid pointer");
    }
}

static void validate_or_abort(void)
{
    if (la_validate() != 0)
        abort();
}

static void overrun_then_validate(size_t size)
{
    char *block = filled_block(size);
    memset(block, 0x77, malloc_usable_size(block) + 8);
    validate_or_abort();
}

static void write_after_free_then_validate(size_t size)
{
    char *block = opaque(seasoned_block(size));
    char *stale = opaque(block);
    filled_block(size);
    free(block);
    memset(stale, 0x77, 16);
    validate_or_abort();
}

static void validation_finds_damage(void)
{
    for (size_t size = 64; size < MIB; size *= 12) {
        check_aborts(overrun_then_validate, size, "heap is damaged");
        check_aborts(write_after_free_then_validate, size, "heap is damaged");
    }
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(double_frees_abort),
        SCENARIO(later_double_frees_abort),
        SCENARIO(overwritten_links_abort),
        SCENARIO(an_overwritten_header_aborts),
        SCENARIO(copies_of_fresh_blocks_are_no_double_free),
        SCENARIO(a_leaked_mark_is_no_double_free),
        SCENARIO(a_double_free_shows_without_its_link),
        SCENARIO(foreign_pointers_abort),
        SCENARIO(stale_pointers_into_a_new_slab_abort),
        SCENARIO(pointers_into_small_blocks_abort),
        SCENARIO(validation_finds_damage),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
