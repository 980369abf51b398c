#include "liballoc/tuned/purge.h"

#include "liballoc/base/os.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/hole.h"
#include "liballoc/tuned/spare.h"

/* What the arenas together may keep idle until the timed purge, however little is in use. Once an
 * arena has passed its share of the first, it is freeing a burst, and keeps its share of the
 * second. Past the second, threads also look at the clock more often. */
#define IDLE_BEFORE_EARLY_PURGE (128 * MIB)
#define IDLE_FLOOR (32 * MIB)

/* Purging that is not timed is in a hurry, so it takes only blocks that repay a system call. */
#define LEAST_HURRIED_BLOCK (256 * KIB)

/* Address space kept after the top, so that the next growth needs no mmap. */
#define TOP_RESERVE (8 * MIB)

/* Once a program has traded a peak's worth of idle memory for fresh, each further trade raises the
 * peak by this part of it, so the program soon stops paying for the faults. */
enum {
    PEAK_CREEP = 16
};

/* Huge pages are broken up only to save more than this part of the memory. */
enum {
    TOLERATED_IDLE_FRACTION = 8
};

/* A purge gives up after this many blocks in a row that yield nothing. */
enum {
    MOST_MISSES = 64
};

/* All relaxed: they steer policy and guard nothing. */
static _Atomic uint64_t last_timed_purge;
static _Atomic uint64_t mostly_idle_arenas; /* a bit each */
static _Atomic size_t peak_footprint;
static _Atomic size_t traded_bytes;
_Atomic size_t footprint_bytes;

static size_t purgeable_bytes(const struct arena *arena)
{
    return arena->purgeable_units * BLOCK_UNIT;
}

/* Largest blocks first: the fewest system calls, and what allocation would reach for last. */
static size_t purge_arena(struct arena *arena, size_t wanted, size_t least_block, size_t grain)
{
    size_t purged = 0;
    size_t least_bin = bin_for_size(MAX(least_block, grain) / BLOCK_UNIT);
    const struct block *largest = bins_largest(&arena->free);
    size_t bin = largest ? bin_for_block(largest, largest->units) : 0;
    for (int misses = 0; bin >= least_bin && purged < wanted && misses < MOST_MISSES; bin--) {
        /* A punch changes no other free block, and files what it leaves at the front of a bin. */
        struct listed_block *next = arena->free.first[bin];
        for (struct listed_block *listed;
             (listed = next) && purged < wanted && misses < MOST_MISSES;) {
            next = listed->next;
            size_t bytes = hole_punch(arena, &listed->header, wanted - purged, grain);
            purged += bytes;
            misses = bytes ? 0 : misses + 1;
        }
    }
    arena->unneeded_units = MIN(arena->unneeded_units, arena->purgeable_units);
    return purged;
}

static size_t purge_small_pages(struct arena *arena, size_t wanted, size_t least_block)
{
    return purge_arena(arena, wanted, least_block, os_page_size());
}

/* Breaks up no huge page: the rest of it would be slower, and filling it again far slower. */
static size_t purge_cheaply(struct arena *arena, size_t wanted)
{
    size_t grain = options.huge_pages ? HUGE_PAGE : os_page_size();
    return purge_arena(arena, wanted, LEAST_HURRIED_BLOCK, grain);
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
        purge_small_pages(arena, SIZE_MAX, LEAST_HURRIED_BLOCK);
        arena->review_units = arena->purgeable_units + LEAST_HURRIED_BLOCK / BLOCK_UNIT;
        return;
    }
    size_t floor = IDLE_FLOOR / arena_count();
    size_t usual = MAX(floor, saturating_subtract(arena->bytes, purgeable_bytes(arena)));
    size_t tolerated =
        arena->purged_early ? usual : MAX(usual, IDLE_BEFORE_EARLY_PURGE / arena_count());
    if (purgeable_bytes(arena) > tolerated + arena->allowance) {
        size_t excess = purgeable_bytes(arena) - usual / 2 - arena->allowance;
        size_t purged = purge_cheaply(arena, excess);
        purged += purge_small_pages(arena, saturating_subtract(excess, purged + usual / 2),
                                    LEAST_HURRIED_BLOCK);
        arena->purged_early += purged;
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
    unneeded = saturating_subtract(unneeded, arena->prefaulted_ahead);
    size_t purged = purge_cheaply(arena, unneeded);
    size_t tolerated = arena->bytes / TOLERATED_IDLE_FRACTION + arena->prefaulted_ahead;
    if (purgeable_bytes(arena) > tolerated)
        purged += purge_small_pages(arena, saturating_subtract(unneeded, purged),
                                    PURGEABLE_UNITS * BLOCK_UNIT);
    if (purged)
        hole_trim_top(arena, TOP_RESERVE);
    arena->allowance = saturating_subtract(arena->allowance, 2 * purged);
    arena->purged_early = round_down(arena->purged_early / 2, HUGE_PAGE);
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

static size_t purge_idle_blocks(struct arena *locked, size_t wanted)
{
    size_t purged = 0;
    for (struct arena *arena = arenas; arena < arenas + arena_count() && purged < wanted; arena++) {
        if (arena != locked && !lock_try(&arena->lock))
            continue;
        /* Another arena keeps what its last growth prefaulted. */
        size_t kept = arena == locked ? 0 : arena->prefaulted_ahead;
        size_t idle = saturating_subtract(purgeable_bytes(arena), kept);
        size_t share = idle >= LEAST_HURRIED_BLOCK ? MIN(wanted - purged, idle) : 0;
        size_t cheap = purge_cheaply(arena, share);
        size_t rest = saturating_subtract(share, cheap);
        purged += cheap;
        if (rest > MAX(footprint() / TOLERATED_IDLE_FRACTION, HUGE_PAGE))
            purged += purge_small_pages(arena, rest, LEAST_HURRIED_BLOCK);
        if (arena != locked)
            lock_release(&arena->lock);
    }
    return purged;
}

static void hold_peak(struct arena *locked, size_t bytes, bool may_purge_arenas)
{
    size_t peak = atomic_load_explicit(&peak_footprint, memory_order_relaxed);
    size_t excess = saturating_subtract(footprint() + bytes, peak);
    if (!excess || changeable_option(purge_delay) == CONF_NEVER)
        return;
    size_t wanted = MAX(excess, LEAST_HURRIED_BLOCK);
    size_t purged = spare_release(wanted);
    if (purged < wanted && may_purge_arenas)
        purged += purge_idle_blocks(locked, wanted - purged);
    size_t traded = atomic_fetch_add_explicit(&traded_bytes, purged, memory_order_relaxed);
    peak += saturating_subtract(excess, purged) + (traded > peak ? purged / PEAK_CREEP : 0);
    atomic_store_explicit(&peak_footprint, peak, memory_order_relaxed);
}

void purge_before_growth(struct arena *locked, size_t bytes)
{
    hold_peak(locked, bytes, true);
}

void purge_before_prefault(size_t bytes)
{
    hold_peak(NULL, bytes, false);
}

size_t purge_everything(bool unmap)
{
    size_t purged = spare_release(SIZE_MAX);
    for (struct arena *arena = arenas; arena < arenas + arena_count(); arena++) {
        arena_lock(arena);
        purged += purge_small_pages(arena, SIZE_MAX, 2 * os_page_size());
        if (unmap)
            holes_unmap(arena);
        else
            hole_trim_top(arena, TOP_RESERVE);
        purge_review(arena);
        arena_unlock(arena);
    }
    return purged;
}
