/* Each policy of the classic designs. A scenario holds only under some settings: meson.build says
 * which. Every one starts with an empty heap, as nothing here allocates by itself. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    HEADER = 8
};

static struct la_stats stats(void)
{
    struct la_stats now;
    la_get_stats(&now);
    return now;
}

/* A block of exactly this many bytes, header included, with a block in use after it. */
static char *fenced_block(size_t bytes)
{
    char *block = la_malloc(bytes - HEADER);
    CHECK(la_malloc(HEADER) == block + bytes);
    return block;
}

/* Leaves free only what the caller frees next. */
static void use_up_the_rest(void)
{
    while (stats().free)
        CHECK(la_malloc(stats().largest_free - HEADER));
}

static char *holes[5];

/* They are freed from the last to the first, so a LIFO list has them in this order. */
static void make_holes(void)
{
    static const size_t sizes[COUNT_OF(holes)] = {320, 800, 1600, 480, 640};
    for (size_t i = 0; i < COUNT_OF(holes); i++)
        holes[i] = fenced_block(sizes[i]);
    use_up_the_rest();
    for (size_t i = COUNT_OF(holes); i-- > 0;)
        la_free(holes[i]);
}

static void picks_the_first_that_fits(void)
{
    make_holes();
    CHECK(la_malloc(400) == holes[1]);
    CHECK(la_malloc(100) == holes[0]);
}

static void goes_on_where_it_stopped(void)
{
    make_holes();
    CHECK(la_malloc(1200 - HEADER) == holes[2]);
    CHECK(la_malloc(400 - HEADER) == holes[2] + 1200);
    CHECK(la_malloc(100) == holes[3]);
    CHECK(la_malloc(700) == holes[1]); /* around the end of the list */
}

static void picks_the_smallest_that_fits(void)
{
    make_holes();
    CHECK(la_malloc(400) == holes[3]);
    CHECK(la_malloc(600) == holes[4]);
}

static void picks_the_largest(void)
{
    make_holes();
    CHECK(la_malloc(1008 - HEADER) == holes[2]);
    CHECK(la_malloc(100) == holes[1]);
}

static void picks_the_first_of_its_size_range(void)
{
    make_holes();
    CHECK(la_malloc(400) == holes[3]); /* 256 to 511 bytes */
    CHECK(la_malloc(600) == holes[1]); /* 512 to 1023, where the best would be holes[4] */
    CHECK(la_malloc(700) == holes[2]); /* nothing left in its range is large enough */
}

/* Frees three like blocks in the order 1, 0, 2, and says which is picked. */
static size_t pick_among_equals(void)
{
    char *blocks[] = {fenced_block(400), fenced_block(400), fenced_block(400)};
    use_up_the_rest();
    la_free(blocks[1]);
    la_free(blocks[0]);
    la_free(blocks[2]);
    return (size_t)((char *)la_malloc(300) - blocks[0]) / (size_t)(blocks[1] - blocks[0]);
}

static void picks_the_last_freed(void)
{
    CHECK(pick_among_equals() == 2);
}

static void picks_the_first_freed(void)
{
    CHECK(pick_among_equals() == 1);
}

static void picks_the_lowest_address(void)
{
    CHECK(pick_among_equals() == 0);
}

static void reuses_both_parts_of_a_split(void)
{
    char *block = fenced_block(1200);
    use_up_the_rest();
    la_free(block);
    CHECK(la_malloc(400 - HEADER) == block && la_usable_size(block) == 400 - HEADER);
    CHECK(la_malloc(784 - HEADER) == block + 400);
    CHECK(la_usable_size(block + 400) == 800 - HEADER); /* 16 bytes are too few for a block */
}

static void merges_neighbours_in_every_order(void)
{
    static const int orders[][3] = {{0, 1, 2}, {0, 2, 1}, {1, 0, 2},
                                    {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
    char *whole = fenced_block(1200);
    use_up_the_rest();
    for (size_t order = 0; order < COUNT_OF(orders); order++) {
        la_free(whole);
        for (int i = 0; i < 3; i++)
            CHECK(la_malloc(400 - HEADER) == whole + 400 * i);
        for (int i = 0; i < 3; i++)
            la_free(whole + 400 * orders[order][i]);
        CHECK(stats().largest_free == 1200 && stats().fragmentation == 0 && la_validate() == 0);
        CHECK(la_malloc(1200 - HEADER) == whole);
    }
}

static void resizes_in_place(void)
{
    char *block = fenced_block(2000);
    use_up_the_rest();
    CHECK(la_realloc(block, 400 - HEADER) == block && stats().free == 1600);
    CHECK(la_realloc(block, 1200 - HEADER) == block && stats().free == 800);
    CHECK(la_realloc(block, 2000 - HEADER) == block && stats().free == 0);
    CHECK(la_realloc(block, 2001) != block && la_validate() == 0);
}

static void check_threshold(size_t threshold)
{
    void *block = la_malloc(threshold - 1);
    CHECK(stats().large_blocks == 0);
    block = la_realloc(block, threshold);
    CHECK(stats().large_blocks == 1);
    CHECK(la_realloc(block, threshold - 1) && stats().large_blocks == 0);

    block = la_malloc(threshold);
    void *page = (void *)((uintptr_t)block & -(uintptr_t)getpagesize());
    CHECK(stats().large_blocks == 1 && msync(page, 1, MS_ASYNC) == 0);
    la_free(block);
    CHECK(stats().large_blocks == 0 && msync(page, 1, MS_ASYNC) != 0);
}

static void maps_from_128_kib(void)
{
    check_threshold(128 * KIB);
}

static void maps_from_64_kib(void)
{
    check_threshold(64 * KIB);
}

static void maps_above_2048(void)
{
    check_threshold(2049);
}

static void grows_the_break(void)
{
    char *before = sbrk(0);
    char *blocks[] = {la_malloc(50 * KIB), la_malloc(50 * KIB)};
    CHECK(before < blocks[0] && blocks[1] + 50 * KIB <= (char *)sbrk(0));
    CHECK(blocks[1] == blocks[0] + la_usable_size(blocks[0]) + HEADER); /* across two steps */
}

static void leaves_the_break_alone(void)
{
    void *before = sbrk(0);
    CHECK(la_malloc(100) && la_malloc(50 * KIB) && sbrk(0) == before);
}

static void maps_when_sbrk_fails(void)
{
    skip_if_emulated();
    size_t page = (size_t)getpagesize();
    char *end = sbrk(0);
    char *wall = end + -(uintptr_t)end % page;
    CHECK(mmap(wall, page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) ==
          wall);
    errno = 0;
    for (int i = 0; i < 20; i++)
        filled_block(50 * KIB);
    CHECK(errno == 0 && sbrk(0) == end && stats().large_blocks == 0 && la_validate() == 0);
}

static void starts_in_a_static_heap(void)
{
    void *before = sbrk(0);
    CHECK(la_malloc(2000) && la_malloc(2000) && stats().mapped == 4 * KIB && sbrk(0) == before);
    CHECK(la_malloc(2000) && sbrk(0) != before);
}

static void does_not_merge_across_a_gap(void)
{
    void *first = filled_block(60 * KIB);
    char *gap = memset(sbrk(100), 0x77, 100);
    void *second = filled_block(60 * KIB);
    CHECK((char *)first < gap && gap + 100 < (char *)second);
    la_free(first);
    la_free(second);
    CHECK_BELOW(stats().largest_free, 64 * KIB + 1);
    filled_block(120 * KIB);
    CHECK(gap[0] == 0x77 && memcmp(gap, gap + 1, 99) == 0 && la_validate() == 0);
}

static void keeps_exact_lists_in_front(void)
{
    static const size_t listed[] = {16, 32, 48, 64, 96, 128, 192, 256};
    for (size_t size = 16, next = 0; size <= 320; size += 16) {
        bool is_listed = next < COUNT_OF(listed) && listed[next] == size;
        next += is_listed;
        char *pair[] = {la_malloc(size), fenced_block(size + 16)};
        la_free(pair[0]);
        la_free(pair[1]);
        /* Off a quick list they come back last first; merged, the lower one comes first. */
        CHECK(la_malloc(size) == pair[is_listed] && la_malloc(size) == pair[!is_listed]);
    }
}

static void flush_merges_the_quick_lists(void)
{
    char *pair[] = {la_malloc(64), fenced_block(80)};
    use_up_the_rest();
    la_free(pair[0]);
    la_free(pair[1]);
    CHECK(stats().free == 160 && stats().largest_free == 80 && la_validate() == 0);
    la_flush();
    CHECK(stats().largest_free == 160);
}

static pthread_barrier_t all_started;

static void *allocate_with_others(void *size)
{
    void *block = la_malloc((size_t)size);
    pthread_barrier_wait(&all_started);
    return block;
}

static void allocate_in_threads(void **blocks, unsigned count, size_t size)
{
    pthread_t threads[128];
    pthread_barrier_init(&all_started, NULL, count);
    for (size_t i = 0; i < count; i++)
        threads[i] = start_thread(allocate_with_others, (void *)size);
    for (size_t i = 0; i < count; i++)
        blocks[i] = join_thread(threads[i]);
}

static unsigned arenas_that_hold(size_t bytes)
{
    unsigned count = 0;
    struct la_stats of_arena;
    for (unsigned arena = 0; la_get_arena_stats(arena, &of_arena) == 0; arena++)
        count += of_arena.in_use >= bytes;
    return count;
}

static void spreads_threads_over_eight_arenas(void)
{
    void *blocks[128];
    allocate_in_threads(blocks, COUNT_OF(blocks), 60 * KIB);
    /* By chance, two of eight stay empty less than once in 10^14 runs. */
    CHECK(la_arena_count() == 8 && arenas_that_hold(60 * KIB) >= 7);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        la_free(blocks[i]);
    CHECK(arenas_that_hold(60 * KIB) == 0 && la_validate() == 0);
}

static void rounds_to_powers_of_two(void)
{
    for (size_t size = 0, rounded = 16; size <= 2048; size++) {
        rounded *= size > rounded ? 2 : 1;
        void *block = la_malloc(size);
        CHECK(la_usable_size(block) == rounded);
        la_free(block);
    }
}

static void threads_share_no_cache_line(void)
{
    void *blocks[16];
    allocate_in_threads(blocks, COUNT_OF(blocks), 16);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        for (size_t earlier = 0; earlier < i; earlier++)
            CHECK((uintptr_t)blocks[i] / 64 != (uintptr_t)blocks[earlier] / 64);
    }
}

static void *freed[48];

static void *count_reused(void *unused)
{
    (void)unused;
    size_t reused = 0;
    for (size_t i = 0; i < COUNT_OF(freed); i++) {
        void *block = la_malloc(1024);
        for (size_t j = 0; j < COUNT_OF(freed); j++)
            reused += block == freed[j];
    }
    return (void *)reused;
}

static void caches_32_blocks_and_moves_16(void)
{
    for (size_t i = 0; i < COUNT_OF(freed); i++)
        freed[i] = la_malloc(1024);
    for (size_t i = 0; i < 32; i++)
        la_free(freed[i]);
    CHECK(join_thread(start_thread(count_reused, NULL)) == (void *)0);
    la_free(freed[32]);
    CHECK(join_thread(start_thread(count_reused, NULL)) == (void *)16);
}

static void *allocate_and_free(void *unused)
{
    la_free(la_malloc(2048));
    return unused;
}

static void an_ended_thread_returns_its_cache(void)
{
    join_thread(start_thread(allocate_and_free, NULL));
    size_t mapped = stats().mapped;
    for (int i = 0; i < 200; i++)
        join_thread(start_thread(allocate_and_free, NULL));
    CHECK(stats().mapped == mapped);
}

static void flush_gives_pages_back(void)
{
    void *blocks[100];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = filled_block(100 * KIB);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        la_free(blocks[i]);
    skip_if_emulated();
    CHECK(la_flush() > 9 * MIB && la_validate() == 0);
    CHECK(la_flush() == 0);
}

static void recovers_from_exhaustion(void)
{
    skip_if_emulated();
    size_t limit = address_space_bytes() + 16 * MIB;
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}) == 0);
    void **last = NULL;
    for (void **block; (block = la_malloc(256)); last = block)
        *block = last;
    CHECK(errno == ENOMEM && stats().in_use > 15 * MIB);
    for (void **block; (block = last); la_free(block))
        last = *block;
    CHECK(la_malloc(8 * MIB) && la_validate() == 0);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(picks_the_first_that_fits),
        SCENARIO(goes_on_where_it_stopped),
        SCENARIO(picks_the_smallest_that_fits),
        SCENARIO(picks_the_largest),
        SCENARIO(picks_the_first_of_its_size_range),
        SCENARIO(picks_the_last_freed),
        SCENARIO(picks_the_first_freed),
        SCENARIO(picks_the_lowest_address),
        SCENARIO(reuses_both_parts_of_a_split),
        SCENARIO(merges_neighbours_in_every_order),
        SCENARIO(resizes_in_place),
        SCENARIO(maps_from_128_kib),
        SCENARIO(maps_from_64_kib),
        SCENARIO(maps_above_2048),
        SCENARIO(grows_the_break),
        SCENARIO(leaves_the_break_alone),
        SCENARIO(maps_when_sbrk_fails),
        SCENARIO(starts_in_a_static_heap),
        SCENARIO(does_not_merge_across_a_gap),
        SCENARIO(keeps_exact_lists_in_front),
        SCENARIO(flush_merges_the_quick_lists),
        SCENARIO(spreads_threads_over_eight_arenas),
        SCENARIO(rounds_to_powers_of_two),
        SCENARIO(threads_share_no_cache_line),
        SCENARIO(caches_32_blocks_and_moves_16),
        SCENARIO(an_ended_thread_returns_its_cache),
        SCENARIO(flush_gives_pages_back),
        SCENARIO(recovers_from_exhaustion),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
