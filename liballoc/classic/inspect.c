/* Statistics, validation and the heap dump. All three walk the blocks, so no call has to count.
 * The size classes belong to arena 0. */
#include "liballoc/base/message.h"
#include "liballoc/classic/arena.h"
#include "liballoc/classic/backend.h"
#include "liballoc/classic/classes.h"
#include "liballoc/classic/mapping.h"
#include "liballoc/classic/owner.h"

enum use {
    USE_HELD,
    USE_FREE,
    USE_CACHED,
};

struct sighting {
    const void *payload;
    size_t usable;
    size_t bytes; /* with the header */
    enum use use;
};

/* A walk ends at the first fault, and when `see` returns false. */
struct walk {
    bool (*see)(struct walk *walk, struct sighting block);
    struct la_stats *stats;
    int descriptor;
    size_t mapped;
    size_t counts[USE_CACHED + 1];
    const char *fault;
    const void *fault_at;
};

static bool fail(struct walk *walk, const void *payload, const char *fault)
{
    walk->fault = fault;
    walk->fault_at = payload;
    return false;
}

static bool sight(struct walk *walk, struct sighting block)
{
    walk->counts[block.use]++;
    return !walk->see || walk->see(walk, block);
}

static enum use use_of(const struct block *block)
{
    if (block->state == BLOCK_FREE)
        return USE_FREE;
    return block_magic(block) == MAGIC_LIVE ? USE_HELD : USE_CACHED;
}

/* Under the arena's lock. */
static bool walk_regions(struct walk *walk, const struct arena *arena)
{
    for (const struct region *region = arena->regions; region; region = region->older) {
        walk->mapped += distance(region, block_payload(region->end));
        for (const struct block *at = &region->first; at != region->end; at = block_next(at)) {
            const char *fault = block_fault(at, region->end);
            if (fault)
                return fail(walk, block_payload(at), fault);
            if (!sight(walk, (struct sighting){block_payload(at), block_usable_size(at),
                                               block_bytes(at), use_of(at)}))
                return false;
        }
    }
    return true;
}

/* Under the class's lock. */
static bool walk_chunks(struct walk *walk, unsigned rank)
{
    size_t size = class_size(rank);
    for (struct chunk *chunk = size_classes[rank].chunks; chunk; chunk = chunk->older) {
        walk->mapped += distance(chunk, chunk->end);
        for (char *at = chunk_first_block(chunk, rank); at < chunk->uncut; at += size) {
            if (!sight(walk, (struct sighting){at, size, size, is_spare(at) ? USE_FREE : USE_HELD}))
                return false;
        }
        size_t uncut = distance(chunk->uncut, chunk->end);
        if (uncut && !sight(walk, (struct sighting){chunk->uncut, uncut, uncut, USE_FREE}))
            return false;
    }
    return true;
}

static bool walk_arena(struct walk *walk, unsigned number)
{
    lock_acquire(&arenas[number].lock);
    bool goes_on = walk_regions(walk, &arenas[number]);
    lock_release(&arenas[number].lock);
    for (unsigned rank = 0; number == 0 && goes_on && rank < CLASSIC_CLASS_COUNT; rank++) {
        lock_acquire(&size_classes[rank].lock);
        goes_on = walk_chunks(walk, rank);
        lock_release(&size_classes[rank].lock);
    }
    return goes_on;
}

static bool walk_mappings(struct walk *walk)
{
    bool goes_on = true;
    lock_acquire(&mappings.lock);
    for (const struct mapping *at = mappings.first; at; at = at->next) {
        if (owner_of(at + 1) != OWNER_MAPPING || block_magic(&at->tag) != MAGIC_LIVE)
            goes_on = fail(walk, at + 1, "a block's header is overwritten");
        else
            goes_on = sight(
                walk, (struct sighting){at + 1, mapping_usable_size(at), at->length, USE_HELD});
        if (!goes_on)
            break;
    }
    lock_release(&mappings.lock);
    return goes_on;
}

unsigned backend_arena_count(void)
{
    design_load();
    return (unsigned)design.arenas;
}

static bool add_to_stats(struct walk *walk, struct sighting block)
{
    if (block.use == USE_HELD) {
        walk->stats->in_use += block.bytes;
    } else {
        walk->stats->free += block.bytes;
        walk->stats->largest_free = MAX(walk->stats->largest_free, block.bytes);
    }
    return true;
}

void backend_add_arena_stats(unsigned arena, struct la_stats *stats)
{
    struct walk walk = {.see = add_to_stats, .stats = stats};
    walk_arena(&walk, arena);
    stats->mapped += walk.mapped;
}

void backend_add_large_stats(struct la_stats *stats)
{
    struct la_stats large = {0};
    struct walk walk = {.see = add_to_stats, .stats = &large};
    walk_mappings(&walk);
    stats->large_blocks += walk.counts[USE_HELD];
    stats->large_bytes += large.in_use;
    stats->in_use += large.in_use;
    stats->mapped += large.in_use;
}

static bool write_block(struct walk *walk, struct sighting block)
{
    static const char *const uses[] = {"used", "free", "cached"};
    return write_line(walk->descriptor, "%p %zu %s", block.payload, block.usable, uses[block.use]);
}

/* A damaged heap is dumped as far as it can be followed. */
static bool ends_well(struct walk *walk, bool was_completed)
{
    const char *fault = walk->fault;
    walk->fault = NULL;
    return fault ? write_line(walk->descriptor, "%p %s", walk->fault_at, fault) : was_completed;
}

bool backend_dump(int descriptor)
{
    struct walk walk = {.see = write_block, .descriptor = descriptor};
    for (unsigned number = 0; number < backend_arena_count(); number++) {
        if (!write_line(descriptor, "arena %u", number) ||
            !ends_well(&walk, walk_arena(&walk, number)))
            return false;
    }
    return write_line(descriptor, "large blocks") && ends_well(&walk, walk_mappings(&walk));
}

/* Follows a free list or a quick list, and counts its blocks off those that the walk has seen. */
static bool check_list(struct walk *walk, unsigned arena, const struct block *first, enum use use,
                       size_t index)
{
    const struct block *previous = NULL;
    for (const struct block *at = first; at; previous = at, at = links_of(at)->next) {
        if (owner_of(block_payload(at)) != OWNER_FIRST_ARENA + arena ||
            (uintptr_t)block_payload(at) % MALLOC_ALIGNMENT || block_magic(at) != MAGIC_FREED ||
            use_of(at) != use || walk->counts[use]-- == 0)
            return fail(walk, block_payload(previous ? previous : at),
                        "a free block's link is overwritten");
        if (use == USE_FREE && links_of(at)->previous != previous)
            return fail(walk, block_payload(at), "a free block's link is overwritten");
        if ((use == USE_FREE ? free_list_for(at->units) : at->units) != index)
            return fail(walk, block_payload(at), "a free block is on the wrong list");
    }
    return true;
}

static bool check_arena(struct walk *walk, unsigned number)
{
    struct arena *arena = &arenas[number];
    lock_acquire(&arena->lock);
    bool is_sound = walk_regions(walk, arena);
    for (size_t list = 0; is_sound && list < FREE_LIST_COUNT; list++)
        is_sound = check_list(walk, number, arena->free.lists[list].first, USE_FREE, list);
    for (size_t units = 0; is_sound && units <= QUICK_UNITS_MAX; units++)
        is_sound = check_list(walk, number, arena->quick[units], USE_CACHED, units);
    if (is_sound && (walk->counts[USE_FREE] || walk->counts[USE_CACHED]))
        is_sound = fail(walk, arena->regions, "a free block of this arena is on no list");
    lock_release(&arena->lock);
    return is_sound;
}

/* A thread's cache has no lock, so only the shared list is followed. */
static bool check_class(struct walk *walk, unsigned rank)
{
    struct size_class *shared = &size_classes[rank];
    lock_acquire(&shared->lock);
    size_t most = 0;
    for (const struct chunk *chunk = shared->chunks; chunk; chunk = chunk->older)
        most += distance(chunk, chunk->uncut) / class_size(rank);
    bool is_sound = true;
    const struct spare *previous = shared->spares;
    for (const struct spare *at = shared->spares; at; previous = at, at = at->next) {
        is_sound = owner_of(at) == OWNER_FIRST_CLASS + rank &&
                   (uintptr_t)at % class_size(rank) == 0 && is_spare(at) && most-- > 0;
        if (!is_sound)
            break;
    }
    lock_release(&shared->lock);
    return is_sound || fail(walk, previous, "a free block's link is overwritten");
}

bool backend_validate(void)
{
    struct walk walk = {0};
    bool is_sound = walk_mappings(&walk);
    for (unsigned number = 0; is_sound && number < backend_arena_count(); number++)
        is_sound = check_arena(&walk, number);
    for (unsigned rank = 0; is_sound && rank < CLASSIC_CLASS_COUNT; rank++)
        is_sound = check_class(&walk, rank);
    if (!is_sound)
        report("heap is damaged at %p: %s", walk.fault_at, walk.fault);
    return is_sound;
}
