#include "liballoc/tuned/purge.h"

#include "liballoc/base/machine.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/hole.h"
#include "liballoc/tuned/slab.h"
#include "liballoc/tuned/spare.h"

/* What may always be idle. */
#define IDLE_FLOOR (128 * KIB)
enum {
    IDLE_FRACTION = 16
};

/* Small pages that go and come back cost about 0.7 ms a MiB. So much is accepted each millisecond,
 * and can be saved up to the second figure. */
#define REFAULT_RATE (32 * KIB)
#define REFAULT_SAVINGS (8 * MIB)

/* Twice this is the most that glibc keeps at the top of its heap for a program that has come back.
 */
#define HARMLESS_FALL (32 * MIB)

#define LONGEST_FALL_IN_GRACE (128 * MIB)

/* A purge goes up to this much further than it must, to need fewer system calls. */
#define MOST_EXTRA MIB

/* Address space kept after the top, so that the next growth needs no mmap. */
#define TOP_RESERVE (8 * MIB)

/* All relaxed: they steer policy and guard nothing, so an update may be lost. */
static struct {
    _Alignas(CACHE_LINE) _Atomic size_t allowance;
    _Atomic size_t given_back; /* early, and not yet taken again */
    _Atomic size_t most_idle;  /* since the last timed purge */
    _Atomic size_t least_idle; /* since the grace began */
    _Atomic size_t peak;
    _Atomic bool has_traded;    /* the latest growth made other memory go, to stay under the peak */
    _Atomic uint64_t refaulted; /* on a clock that runs at REFAULT_RATE */
    _Atomic bool has_timer;
} policy;

bool purge_has_timer(void)
{
    return relaxed_load(&policy.has_timer);
}

void purge_set_timer(bool has_timer)
{
    relaxed_store(&policy.has_timer, has_timer);
    if (!has_timer)
        relaxed_store(&policy.allowance, 0);
}

static bool is_forbidden(void)
{
    return changeable_option(purge_delay) == CONF_NEVER || options_is_locked();
}

static size_t idle_bytes(void)
{
    return footprint_of(idle) + footprint_of(spares);
}

/* In the arenas alone, as large blocks may be untouched. */
static size_t in_use(void)
{
    return saturating_subtract(footprint_of(arenas), footprint_of(idle));
}

static size_t always_tolerated(void)
{
    return MAX(IDLE_FLOOR, changeable_option(purge_delay) ? in_use() / IDLE_FRACTION : 0);
}

static size_t longest_fall_without_timer(void)
{
    size_t with_large_blocks = saturating_subtract(footprint_total(), idle_bytes());
    return MAX(in_use(), HARMLESS_FALL + MIN(with_large_blocks, HARMLESS_FALL));
}

static size_t tolerated(size_t idle)
{
    size_t allowance = relaxed_load(&policy.allowance);
    if (allowance && idle > relaxed_load(&policy.most_idle))
        relaxed_store(&policy.most_idle, idle);
    if (allowance && !purge_has_timer() && idle + purge_given_back() > longest_fall_without_timer())
        relaxed_store(&policy.allowance, allowance = 0);
    return always_tolerated() + allowance + options.patience;
}

/* Largest blocks first: the fewest system calls, and what allocation would reach for last. */
static size_t purge_arena(struct arena *arena, size_t wanted, bool spares_ahead)
{
    size_t purged = 0;
    while (purged < wanted) {
        /* Taken anew for each block, so that a thread which needs pages gets its turn. */
        arena_lock_pages(arena);
        struct block *block = arena_idlest_block(arena, spares_ahead);
        size_t bytes = block ? hole_punch(arena, block, wanted - purged) : slabs_purge_one(arena);
        arena_unlock_pages(arena);
        if (!block && !bytes)
            break;
        purged += bytes;
    }
    return purged;
}

static struct arena *idlest_arena(void)
{
    struct arena *idlest = arenas;
    for (struct arena *arena = arenas + 1; arena < arenas + arena_count(); arena++) {
        if (relaxed_load(&arena->reported_idle) > relaxed_load(&idlest->reported_idle))
            idlest = arena;
    }
    return idlest;
}

/* Spares go first, as they are whole. */
static void purge_early(size_t wanted, size_t kept_in_arenas)
{
    size_t purged = spare_release(wanted);
    for (size_t bytes = 1; bytes && purged < wanted; purged += bytes) {
        struct arena *arena = idlest_arena();
        size_t most = MIN(saturating_subtract(footprint_of(idle), kept_in_arenas),
                          relaxed_load(&arena->reported_idle));
        bytes = purge_arena(arena, MIN(wanted - purged, most), true);
    }
    purge_note_given_back(purged);
}

bool purge_is_due(size_t bytes)
{
    size_t idle = idle_bytes() + bytes;
    if (idle < relaxed_load(&policy.least_idle))
        relaxed_store(&policy.least_idle, idle);
    return idle > IDLE_FLOOR && idle > tolerated(idle) && !is_forbidden();
}

static void purge_excess_of(size_t idle)
{
    size_t limit = tolerated(idle);
    if (idle > limit && !is_forbidden())
        purge_early(idle - limit + MIN(always_tolerated() / 2, MOST_EXTRA), 0);
}

void purge_excess(void)
{
    purge_excess_of(idle_bytes());
}

bool purge_may_wait(void)
{
    size_t fall =
        saturating_subtract(idle_bytes(), relaxed_load(&policy.allowance)) + purge_given_back();
    return purge_has_timer() && fall <= MAX(LONGEST_FALL_IN_GRACE, in_use());
}

void purge_start_grace(void)
{
    relaxed_store(&policy.least_idle, idle_bytes());
}

void purge_end_grace(void)
{
    size_t least = atomic_exchange_explicit(&policy.least_idle, 0, memory_order_relaxed);
    purge_excess_of(MIN(least, idle_bytes()));
}

void purge_note_given_back(size_t bytes)
{
    relaxed_store(&policy.given_back, purge_given_back() + bytes);
}

size_t purge_given_back(void)
{
    return relaxed_load(&policy.given_back);
}

bool purge_has_allowance(void)
{
    return relaxed_load(&policy.allowance) || options.patience;
}

bool purge_is_mostly_idle(void)
{
    return footprint_of(idle) > HARMLESS_FALL / 2 && footprint_of(idle) > in_use() &&
           !is_forbidden();
}

bool purge_is_at_peak(size_t bytes)
{
    return footprint_total() + bytes > relaxed_load(&policy.peak);
}

void purge_before_growth(size_t bytes)
{
    size_t peak = relaxed_load(&policy.peak);
    bool trades = purge_is_at_peak(bytes) && !is_forbidden();
    relaxed_store(&policy.has_traded, trades);
    if (!trades)
        return;
    purge_early(saturating_subtract(footprint_total() + bytes, peak), always_tolerated() / 2);
    relaxed_store(&policy.peak, MAX(peak, footprint_total() + bytes));
}

void purge_note_growth(size_t bytes)
{
    size_t given_back = purge_given_back();
    size_t regretted = MIN(bytes, given_back);
    if (!regretted || !changeable_option(purge_delay))
        return;
    relaxed_store(&policy.given_back, given_back - regretted);
    uint64_t accepted = machine_milliseconds() * REFAULT_RATE + REFAULT_SAVINGS;
    uint64_t refaulted =
        MAX(relaxed_load(&policy.refaulted), accepted - REFAULT_SAVINGS) + regretted;
    relaxed_store(&policy.refaulted, MIN(refaulted, accepted));
    size_t too_many = saturating_subtract(refaulted, accepted);
    if (!too_many)
        return;
    relaxed_store(&policy.allowance, relaxed_load(&policy.allowance) + 2 * too_many);
    /* So that a program which trades one kind of memory for another at its peak soon keeps both. */
    if (relaxed_load(&policy.has_traded))
        relaxed_store(&policy.peak, relaxed_load(&policy.peak) + too_many / IDLE_FRACTION);
}

/* Some pages of a busy arena are always idle, but not the same ones. So it keeps its sixteenth, as
 * far as it has had use for that much. */
static size_t purge_unneeded_in(struct arena *arena, bool was_silent, bool *has_more)
{
    lock_acquire(&arena->lock);
    size_t taken = was_silent ? 0 : arena->taken;
    size_t unneeded = taken ? arena->least_idle : arena->idle;
    size_t kept = MIN(taken, (arena->bytes - arena->idle) / IDLE_FRACTION + HUGE_PAGE);
    arena_unlock(arena);

    size_t purged = purge_arena(arena, saturating_subtract(unneeded, kept), taken);
    arena_lock_pages(arena);
    if (purged)
        hole_trim_top(arena, TOP_RESERVE);
    arena->least_idle = arena->idle;
    arena->taken = 0;
    if (!taken)
        relaxed_store(&arena->last_taker, NULL);
    *has_more |= arena->idle > 0;
    arena_unlock_pages(arena);
    return purged;
}

bool purge_unneeded(uint64_t now, bool was_silent)
{
    if (is_forbidden())
        return false;
    size_t used = MIN(relaxed_load(&policy.allowance), relaxed_load(&policy.most_idle));
    size_t purged = spare_release_older(saturating_subtract(now, changeable_option(purge_delay)));
    bool has_more = footprint_of(spares);
    for (struct arena *arena = arenas; arena < arenas + arena_count(); arena++)
        purged += purge_unneeded_in(arena, was_silent, &has_more);
    relaxed_store(&policy.allowance, saturating_subtract(used, purged));
    relaxed_store(&policy.most_idle, idle_bytes());
    relaxed_store(&policy.given_back, was_silent ? 0 : purge_given_back() / 2);
    return has_more;
}

size_t purge_everything(bool unmap)
{
    size_t purged = spare_release(SIZE_MAX);
    for (struct arena *arena = arenas; arena < arenas + arena_count(); arena++) {
        /* No more than is there now, as other threads may go on freeing. */
        lock_acquire(&arena->lock);
        size_t idle = arena->idle;
        arena_unlock(arena);
        purged += purge_arena(arena, idle, false);
        arena_lock_pages(arena);
        if (arena->has_dirty_holes)
            holes_discard_again(arena);
        if (unmap)
            holes_unmap(arena);
        else
            hole_trim_top(arena, TOP_RESERVE);
        arena_unlock_pages(arena);
    }
    return purged;
}
