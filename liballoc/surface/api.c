/* The la_ API, and what happens at start and exit. */
#include "liballoc/base/conf.h"
#include "liballoc/base/message.h"
#include "liballoc/surface/calls.h"

#include <unistd.h>

void *la_malloc(size_t size)
{
    return backend_malloc(size);
}

void *la_calloc(size_t count, size_t size)
{
    return checked_calloc(count, size);
}

void *la_realloc(void *block, size_t size)
{
    return checked_realloc(block, size);
}

void *la_aligned_alloc(size_t alignment, size_t size)
{
    return checked_aligned_alloc(alignment, size);
}

void la_free(void *block)
{
    backend_free(block);
}

size_t la_usable_size(const void *block)
{
    return block ? backend_usable_size(block) : 0;
}

static void derive_fragmentation(struct la_stats *stats)
{
    if (stats->free)
        stats->fragmentation = 1 - (double)stats->largest_free / (double)stats->free;
}

void la_get_stats(struct la_stats *stats)
{
    *stats = (struct la_stats){0};
    for (unsigned arena = 0; arena < backend_arena_count(); arena++)
        backend_add_arena_stats(arena, stats);
    backend_add_large_stats(stats);
    derive_fragmentation(stats);
}

unsigned la_arena_count(void)
{
    return backend_arena_count();
}

int la_get_arena_stats(unsigned arena, struct la_stats *stats)
{
    *stats = (struct la_stats){0};
    if (arena >= backend_arena_count()) {
        errno = EINVAL;
        return -1;
    }
    backend_add_arena_stats(arena, stats);
    derive_fragmentation(stats);
    return 0;
}

int la_validate(void)
{
    return backend_validate() ? 0 : -1;
}

int la_dump(int descriptor)
{
    return backend_dump(descriptor) ? 0 : -1;
}

size_t la_flush(void)
{
    return backend_flush();
}

#define STATS_FORMAT "in use %zu, free %zu, mapped %zu, largest free %zu, fragmentation %u%%"
#define STATS_VALUES(stats)                                                                        \
    (stats).in_use, (stats).free, (stats).mapped, (stats).largest_free,                            \
        (unsigned)((stats).fragmentation * 100)

void print_stats(int descriptor)
{
    struct la_stats stats;
    for (unsigned arena = 0; arena < la_arena_count(); arena++) {
        la_get_arena_stats(arena, &stats);
        if (stats.mapped)
            write_line(descriptor, "liballoc: arena %u: " STATS_FORMAT, arena, STATS_VALUES(stats));
    }
    la_get_stats(&stats);
    write_line(descriptor, "liballoc: large blocks: %zu, in use %zu", stats.large_blocks,
               stats.large_bytes);
    write_line(descriptor, "liballoc: total: " STATS_FORMAT, STATS_VALUES(stats));
}

/* A shared library of ours starts before all others. Its fork handler is thus the last to take its
 * locks, after those of libraries that allocate while they hold their own. */
__attribute__((constructor(101))) static void start(int argc, char **argv, char **environment)
{
    (void)argc;
    (void)argv;
    conf_use_environment(environment);
    backend_start();
}

__attribute__((destructor)) static void print_stats_at_exit(void)
{
    if (backend_wants_exit_stats())
        print_stats(STDERR_FILENO);
}
