/* The tuned allocator's own behaviour: reuse, and growth in place. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>

static struct la_stats stats_now(void)
{
    struct la_stats stats;
    la_get_stats(&stats);
    return stats;
}

static void realloc_stays_in_place(void)
{
    char *block = filled_block(300 * KIB);
    CHECK(realloc(opaque(block), 20 * KIB) == block && malloc_usable_size(block) < 21 * KIB);
    CHECK(realloc(opaque(block), 600 * KIB) == block);
    free(block);
    block = filled_block(20 * MIB);
    CHECK(realloc(opaque(block), 2 * MIB) == block && malloc_usable_size(block) == 2 * MIB);
    free(block);
}

/* Counts work, not time: the bytes that moves may have copied. Two blocks get in each other's way.
 */
static void creeping_growth_is_linear(void)
{
    char *blocks[2] = {NULL, NULL};
    size_t moved = 0;
    size_t resizes = 0;
    for (size_t size = 8; size <= 64 * MIB; size += 8) {
        for (size_t i = 0; i < (size <= 2 * MIB ? 2 : 1); i++) {
            uintptr_t address = (uintptr_t)blocks[i];
            size_t usable = malloc_usable_size(blocks[i]);
            CHECK((blocks[i] = realloc(blocks[i], size)));
            moved += (uintptr_t)blocks[i] != address ? size : 0;
            resizes += size > 8 * MIB && size > usable;
            blocks[i][size - 1] = (char)(size / 8);
        }
    }
    for (size_t size = 8; size <= 64 * MIB; size += 8)
        CHECK(blocks[0][size - 1] == (char)(size / 8));
    CHECK_BELOW(moved, 20 * 64 * MIB);
    CHECK_BELOW(resizes, 200);
    free(blocks[0]);
    free(blocks[1]);
}

static void memory_moves_between_sizes(void)
{
    static const size_t phases[] = {32, 3000, 200, 100 * KIB, 64, 500};
    for (size_t i = 0; i < COUNT_OF(phases); i++) {
        void **chain = NULL;
        for (size_t total = 0; total < 16 * MIB; total += phases[i]) {
            void **link = filled_block(phases[i]);
            *link = chain;
            chain = link;
        }
        CHECK_BELOW(stats_now().mapped, 21 * MIB);
        while (chain) {
            void **next = *chain;
            free(chain);
            chain = next;
        }
    }
}

/* One block in ten survives each phase, so every slab of the old size keeps a few. */
static void survivors_do_not_pin_their_size(void)
{
    static char *blocks[20000];
    for (size_t size = 1000; size >= 400; size -= 150) {
        size_t count = 6 * MIB / size;
        for (size_t i = 0; i < count; i++)
            blocks[i] = filled_block(size);
        for (size_t i = 0; i < count; i++) {
            if (i % 10)
                free(blocks[i]);
        }
    }
    CHECK_BELOW(stats_now().mapped, 12 * MIB);
    CHECK(la_validate() == 0);
}

/* The header of a block outside a slab shows in its usable size. */
static void small_blocks_fill_fragments_before_the_heap_grows(void)
{
    static void *blocks[10000];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = filled_block(1000);
    for (size_t i = 0; i < COUNT_OF(blocks); i += 2)
        free(blocks[i]);
    size_t before = stats_now().mapped;
    size_t outside_slabs = 0;
    for (size_t total = 0; total < 2 * MIB; total += 64) {
        outside_slabs += malloc_usable_size(filled_block(64)) != 64;
        void *aligned = memalign(64, 64);
        CHECK(aligned && (uintptr_t)aligned % 64 == 0);
        free(aligned);
    }
    CHECK(outside_slabs > MIB / 64);
    CHECK_BELOW(stats_now().mapped, before + MIB / 2);
    CHECK(la_validate() == 0);
}

/* Blocks of a slab and of the arena then share a class, and lie side by side. */
static void every_size_mixes_with_fragments(void)
{
    static void *blocks[3000];
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        blocks[i] = filled_block(600);
        filled_block(600);
    }
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
    for (size_t size = 16; size <= 272; size += 16) {
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            blocks[i] = i % 3 ? filled_block(size) : memalign(512, size + 8);
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            free(blocks[i]);
        CHECK(la_validate() == 0);
    }
}

static void every_size_gets_a_close_fit(void)
{
    for (int round = 0; round < 3; round++) {
        for (size_t size = 1; size < 17 * KIB; size++) {
            void *block = filled_block(size);
            CHECK(malloc_usable_size(block) >= size);
            CHECK_BELOW(malloc_usable_size(block), size + size / 8 + 32);
            free(block);
        }
    }
}

/* As a database's pages, or a server's buffers. */
static void blocks_of_one_size_are_not_rounded_up(void)
{
    static void *blocks[200];
    uint64_t random = 1;
    for (size_t i = 0; i < 20000; i++) {
        void **block = &blocks[next_random(&random) % COUNT_OF(blocks)];
        free(*block);
        *block = next_random(&random) % 4 ? filled_block(4200) : NULL;
        CHECK_BELOW(malloc_usable_size(*block), 4200 + 16);
    }
}

static void flush_gives_back_what_cached_blocks_pin(void)
{
    void *blocks[21];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = filled_block(200 * KIB);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = realloc(blocks[i], 2000);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
    CHECK(la_flush() > 0);
    CHECK_BELOW(stats_now().mapped, 48 * KIB);
}

static void mallopt_moves_the_threshold(void)
{
    void *medium = filled_block(200 * KIB);
    CHECK(mallinfo2().hblks == 0 && mallopt(M_MMAP_THRESHOLD, 128 * KIB) == 1);
    void *large = filled_block(600 * KIB);
    CHECK(mallinfo2().hblks == 1);
    free(medium);
    free(large);
}

static void *shrunk_block(void)
{
    char *block = filled_block(60 * KIB);
    CHECK(realloc(opaque(block), 100) == block);
    return block;
}

static void *padded_block(void)
{
    return memalign(4096, 100);
}

static void stumps_are_not_handed_out_again(void)
{
    for (int kind = 0; kind < 2; kind++) {
        free(filled_block(96));
        void *stump = kind ? padded_block() : shrunk_block();
        CHECK(stump && la_validate() == 0);
        uintptr_t address = (uintptr_t)stump;
        free(stump);
        CHECK((uintptr_t)filled_block(96) != address);
    }
}

static void blocks_that_are_cut_to_fit_pack_densely(void)
{
    static void *blocks[3000];
    uint64_t dice = 1;
    for (size_t buffer = 64 * KIB; buffer <= 2 * MIB; buffer *= 32) {
        for (int i = 0; i < 12000; i++) {
            void **block = &blocks[next_random(&dice) % COUNT_OF(blocks)];
            free(*block);
            CHECK((*block = realloc(malloc(buffer), 1 + next_random(&dice) % 1000)));
        }
        struct la_stats stats = stats_now();
        CHECK_BELOW(stats.in_use + stats.free, 8 * MIB);
    }
}

/* Counts faults, not time. */
static void buffers_that_churn_at_the_peak_stop_faulting(void)
{
    skip_if_emulated();
    void *buffers[32] = {0};
    uint64_t dice = 1;
    size_t faults = 0;
    for (int i = 0; i < 60000; i++) {
        faults = i == 40000 ? page_faults() : faults;
        void **buffer = &buffers[next_random(&dice) % COUNT_OF(buffers)];
        free(*buffer);
        *buffer = filled_block(64 * KIB + next_random(&dice) % (192 * KIB));
    }
    CHECK_BELOW(page_faults() - faults, 20000);
    CHECK_BELOW(status_bytes("RssAnon:"), 12 * MIB);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(realloc_stays_in_place),
        SCENARIO(creeping_growth_is_linear),
        SCENARIO(memory_moves_between_sizes),
        SCENARIO(survivors_do_not_pin_their_size),
        SCENARIO(small_blocks_fill_fragments_before_the_heap_grows),
        SCENARIO(every_size_mixes_with_fragments),
        SCENARIO(every_size_gets_a_close_fit),
        SCENARIO(blocks_of_one_size_are_not_rounded_up),
        SCENARIO(flush_gives_back_what_cached_blocks_pin),
        SCENARIO(mallopt_moves_the_threshold),
        SCENARIO(stumps_are_not_handed_out_again),
        SCENARIO(blocks_that_are_cut_to_fit_pack_densely),
        SCENARIO(buffers_that_churn_at_the_peak_stop_faulting),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
