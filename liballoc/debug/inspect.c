/* Statistics, validation and the heap dump, in terms of the program's blocks and not of those that
 * wrap them. All the arenas below are shown as one. */
#include "liballoc/base/message.h"
#include "liballoc/debug/backend.h"
#include "liballoc/debug/finding.h"
#include "liballoc/debug/guard.h"
#include "liballoc/debug/quarantine.h"
#include "liballoc/debug/registry.h"
#include "liballoc/tuned/tuned.h"

/* Only the tuned allocator knows which blocks it has mapped, so here the size alone decides. */
#define COUNTS_AS_LARGE (1 * MIB)

/* Under the lock. */
static bool can_be_read(const void *block)
{
    return standing_of(block) != STANDING_SEALED && label_is_intact(block);
}

struct census {
    size_t live, quarantined;
    size_t large_blocks, large_bytes; /* not part of `live` */
    size_t guarded_bytes;
};

static void count_block(struct census *census, const void *block)
{
    const struct label *label = label_of(block);
    size_t bytes = label_footprint(label);
    census->guarded_bytes += label->is_guarded ? guard_pages_of(block).length : 0;
    if (standing_of(block) != STANDING_LIVE) {
        census->quarantined += bytes;
    } else if (label->is_guarded || bytes >= COUNTS_AS_LARGE) {
        census->large_blocks++;
        census->large_bytes += bytes;
    } else {
        census->live += bytes;
    }
}

static struct census take_census(void)
{
    struct census census = {0};
    registry_enter();
    for (const char *block = NULL; (block = registry_after(block));) {
        if (can_be_read(block))
            count_block(&census, block);
    }
    registry_leave();
    return census;
}

unsigned backend_arena_count(void)
{
    return 1;
}

void backend_add_arena_stats(unsigned arena, struct la_stats *stats)
{
    (void)arena;
    struct la_stats below = {0};
    for (unsigned i = 0; i < tuned_arena_count(); i++)
        tuned_add_arena_stats(i, &below);
    tuned_add_large_stats(&below);
    struct census census = take_census();
    size_t mapped = saturating_subtract(below.mapped + census.guarded_bytes, census.large_bytes);
    stats->in_use += census.live;
    stats->free += below.free + census.quarantined;
    /* Other threads may have changed the heap between the two counts. */
    stats->mapped += MAX(mapped, census.live + below.free + census.quarantined);
    stats->largest_free = MAX(stats->largest_free, below.largest_free);
}

void backend_add_large_stats(struct la_stats *stats)
{
    struct census census = take_census();
    stats->large_blocks += census.large_blocks;
    stats->large_bytes += census.large_bytes;
    stats->in_use += census.large_bytes;
    stats->mapped += census.large_bytes;
}

bool debug_blocks_are_sound(void)
{
    struct finding finding;
    bool is_damaged = false;
    registry_enter();
    for (const char *block = NULL; !is_damaged && (block = registry_after(block));) {
        enum standing standing = standing_of(block);
        is_damaged = standing != STANDING_SEALED &&
                     find_damage(block, standing == STANDING_POISONED, &finding);
    }
    registry_leave();
    if (is_damaged)
        finding_print(&finding, NULL);
    return !is_damaged;
}

bool backend_validate(void)
{
    return debug_blocks_are_sound() && tuned_validate();
}

bool backend_dump(int descriptor)
{
    bool written = write_line(descriptor, "arena 0");
    registry_enter();
    for (const char *block = NULL; written && (block = registry_after(block));) {
        written = write_line(descriptor, "%p %zu %s", (const void *)block,
                             can_be_read(block) ? label_of(block)->size : 0,
                             standing_of(block) == STANDING_LIVE ? "used" : "quarantined");
    }
    registry_leave();
    return written;
}

size_t backend_flush(void)
{
    quarantine_empty();
    return tuned_flush();
}
