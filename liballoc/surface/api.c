/* The la_ API, and what happens at start and exit. */
#include "liballoc/base/conf.h"
#include "liballoc/base/machine.h"
#include "liballoc/base/message.h"
#include "liballoc/surface/calls.h"

#include <link.h>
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

static int get_part(void (*add)(unsigned, struct la_stats *), unsigned number, unsigned count,
                    struct la_stats *stats)
{
    *stats = (struct la_stats){0};
    if (number >= count) {
        errno = EINVAL;
        return -1;
    }
    add(number, stats);
    derive_fragmentation(stats);
    return 0;
}

int la_get_arena_stats(unsigned arena, struct la_stats *stats)
{
    return get_part(backend_add_arena_stats, arena, backend_arena_count(), stats);
}

#ifndef backend_node_count
#define backend_node_count() 1

static void backend_add_node_stats(unsigned node, struct la_stats *stats)
{
    (void)node;
    la_get_stats(stats);
}
#endif

unsigned la_node_count(void)
{
    return backend_node_count();
}

int la_get_node_stats(unsigned node, struct la_stats *stats)
{
    return get_part(backend_add_node_stats, node, backend_node_count(), stats);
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
    for (unsigned node = 0; la_node_count() > 1 && node < la_node_count(); node++) {
        la_get_node_stats(node, &stats);
        if (stats.mapped)
            write_line(descriptor, "liballoc: node %u: " STATS_FORMAT, node, STATS_VALUES(stats));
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

#ifdef IS_STATIC_LIBRARY
/* The linker's name for the start of the module that this is part of. */
extern INTERNAL const ElfW(Ehdr) own_image __asm__("__ehdr_start");

/* After the plugin's other destructors, which may still free blocks. */
__attribute__((destructor(101))) static void unload(void)
{
    bool is_in_program = (uintptr_t)&own_image + own_image.e_phoff == machine_fact(AT_PHDR);
    if (!is_in_program)
        backend_unload();
}
#endif
