#include "liballoc/tuned/purge.h"

#include "liballoc/base/os.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/hole.h"
#include "liballoc/tuned/spare.h"

/* What the arenas together may keep idle until the timed purge, however little is in use. */
#define IDLE_FLOOR (32 * MIB)

/* Purging that is not timed is in a hurry, so it takes only blocks that repay a system call. */
#define LEAST_HURRIED_BLOCK (256 * KIB)

/* Address space kept after the top, so that the next growth needs no mmap. */
#define TOP_RESERVE (8 * MIB)

/* A program that keeps trading idle memory for fresh raises the peak by this part each time, and
 * so soon stops paying for the faults. */
enum {
    PEAK_CREEP = 16
};

/* All relaxed: they steer policy and guard nothing. */
static _Atomic uint64_t last_timed_purge;
static _Atomic uint64_t mostly_idle_arenas; /* a bit each */
static _Atomic size_t peak_footprint;
_Atomic size_t footprint_bytes;

static size_t purgeable_bytes(const struct arena *arena)
{
    return arena->purgeable_units * BLOCK_UNIT;
}

/* Largest blocks first: the fewest system calls, and what allocation would reach for last. */
static size_t purge_arena(struct arena *arena, size_t wanted, size_t least_block)
{
    size_t purged = 0;
    while (purged < wanted) {
        struct block *block = bins_largest(&arena->free);
        if (!block || block_bytes(block) < MAX(least_block, 2 * os_page_size() + HOLE_TAGS))
            break;
        size_t bytes = hole_punch(arena, block, wanted - purged);
        if (!bytes)
            break;
        purged += bytes;
    }
    arena->unneeded_units = MIN(arena->unneeded_units, arena->purgeable_units);
    return purged;
}

static void mark_mostly_idle(const struct arena *arena, bool mostly_idle)
{
    uint64_t bit = (uint64_t)1 << arena_number(arena);
    if (mostly_idle != !!(atomic_load_explicit(&mostly_idle_arenas, memory_order_relaxed) & bit))
        atomic_fetch_xor_explicit(&mostly_idle_arenas, bit, memory_order_relaxed);
}

void purge_review(struct arena *arena)
{
    size_t delay = changeable_option(purge_delay);
    if (delay == CONF_NEVER) {
        arena->review_units = SIZE_MAX;
        return;
    }
    if (delay == 0) {
        purge_arena(arena, SIZE_MAX, LEAST_HURRIED_BLOCK);
        arena->review_units = arena->purgeable_units + LEAST_HURRIED_BLOCK / BLOCK_UNIT;
        return;
    }
    size_t floor = IDLE_FLOOR / arena_count();
    size_t usual = MAX(floor, saturating_subtract(arena->bytes, purgeable_bytes(arena)));
    if (purgeable_bytes(arena) > usual + arena->allowance) {
        size_t excess = purgeable_bytes(arena) - usual / 2 - arena->allowance;
        arena->purged_early += purge_arena(arena, excess, LEAST_HURRIED_BLOCK);
    }
    mark_mostly_idle(arena, purgeable_bytes(arena) > usual);
    arena->review_units = MAX(floor, purgeable_bytes(arena) + floor / 4) / BLOCK_UNIT;
}

void purge_note_regrowth(struct arena *arena, size_t bytes)
{
    size_t regretted = MIN(bytes, arena->purged_early);
    arena->purged_early -= regretted;
    arena->allowance += 2 * regretted;
    arena->review_units = 0;
}

static void purge_unneeded(struct arena *arena, bool all_of_it)
{
    size_t unneeded = all_of_it ? purgeable_bytes(arena) : arena->unneeded_units * BLOCK_UNIT;
    /* What the last growth prefaulted is about to be used. */
    unneeded = saturating_subtract(unneeded, MIN(arena->next_step, arena->bytes / 4));
    size_t purged = purge_arena(arena, unneeded, PURGEABLE_UNITS * BLOCK_UNIT);
    if (purged)
        hole_trim_top(arena, TOP_RESERVE);
    arena->allowance = saturating_subtract(arena->allowance, 2 * purged);
    arena->purged_early /= 2;
    arena->unneeded_units = arena->purgeable_units;
    purge_review(arena);
}

bool purge_if_due(uint64_t now)
{
    size_t delay = changeable_option(purge_delay);
    if (delay == CONF_NEVER)
        return false;
    uint64_t last = atomic_load_explicit(&last_timed_purge, memory_order_relaxed);
    if (now > last && now - last >= delay &&
        atomic_compare_exchange_strong(&last_timed_purge, &last, now)) {
        /* A purge that is this late means that the program has been all but idle. */
        bool overdue = last && now - last >= 2 * delay;
        for (struct arena *arena = arenas; arena < arenas + arena_count(); arena++) {
            arena_lock(arena);
            purge_unneeded(arena, overdue);
            arena_unlock(arena);
        }
        spare_release_older(saturating_subtract(now, delay));
    }
    return atomic_load_explicit(&mostly_idle_arenas, memory_order_relaxed) ||
           spare_bytes() > IDLE_FLOOR / 2;
}

/* Only the largest requests are refused by free blocks that are worth purging. */
static size_t purge_idle_blocks(struct arena *locked, size_t wanted)
{
    size_t purged = 0;
    for (struct arena *arena = arenas; arena < arenas + arena_count() && purged < wanted; arena++) {
        if (arena != locked && !lock_try(&arena->lock))
            continue;
        /* Another arena keeps what its last growth prefaulted. */
        size_t kept = arena == locked ? 0 : arena->next_step;
        size_t idle = saturating_subtract(purgeable_bytes(arena), kept);
        if (idle >= LEAST_HURRIED_BLOCK)
            purged += purge_arena(arena, MIN(wanted - purged, idle), LEAST_HURRIED_BLOCK);
        if (arena != locked)
            lock_release(&arena->lock);
    }
    return purged;
}

void purge_before_growth(struct arena *locked, size_t bytes)
{
    size_t peak = atomic_load_explicit(&peak_footprint, memory_order_relaxed);
    size_t excess = saturating_subtract(footprint() + bytes, peak);
    if (!excess || changeable_option(purge_delay) == CONF_NEVER)
        return;
    size_t wanted = MAX(excess, LEAST_HURRIED_BLOCK);
    size_t purged = spare_release(wanted);
    if (purged < wanted)
        purged += purge_idle_blocks(locked, wanted - purged);
    peak += saturating_subtract(excess, purged) + purged / PEAK_CREEP;
    atomic_store_explicit(&peak_footprint, peak, memory_order_relaxed);
}

size_t purge_everything(bool unmap)
{
    size_t purged = spare_release(SIZE_MAX);
    for (struct arena *arena = arenas; arena < arenas + arena_count(); arena++) {
        arena_lock(arena);
        purged += purge_arena(arena, SIZE_MAX, 0);
        if (unmap)
            holes_unmap(arena);
        else
            hole_trim_top(arena, TOP_RESERVE);
        purge_review(arena);
        arena_unlock(arena);
    }
    return purged;
}
