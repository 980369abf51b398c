#include "liballoc/tuned/grow.h"

#include "liballoc/base/os.h"
#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/purge.h"

/* Small pages are prefaulted in steps of this part of the dense run. Steps beyond the bound save
 * no further time. */
enum {
    STEP_FRACTION = 4
};
#define MOST_STEP (256 * KIB)

/* Padding for alignment is prefaulted only if it is at most this part of its block. */
enum {
    HARMLESS_PADDING_FRACTION = 8
};

/* Longer stretches get their huge pages on demand, even if the program is known to fill them. */
#define MOST_PREFAULT (4 * MIB)

/* The dense run starts again at a block that is likely to stay untouched, so that such blocks
 * cannot keep soaking up pages that were prefaulted for small ones. */
static bool wants_huge_pages(const struct arena *arena, size_t needed)
{
    return options.huge_pages && arena->dense_run + needed >= SMALL_PAGE_START / 2;
}

/* At least `needed`. Where huge pages are wanted, it does not cross into one without covering it.
 */
static size_t dense_length(struct arena *arena, struct hole *hole, size_t needed)
{
    if (changeable_option(is_locked))
        return needed;
    char *start = hole_start(hole);
    size_t step = MIN(arena->dense_run / STEP_FRACTION, MOST_STEP);
    size_t length = round_up(MAX(needed, step), os_page_size());
    size_t to_boundary = distance(start, align_up(start + needed, HUGE_PAGE));
    if (align_down(start + needed - 1, HUGE_PAGE) < start)
        length = MIN(length, to_boundary);
    else if (wants_huge_pages(arena, needed) && hole_extend(arena, hole, to_boundary))
        return to_boundary;
    return hole_extend(arena, hole, length) ? length : hole_length(hole);
}

/* Returns how many bytes are resident now, or as good as. */
static size_t populate(struct arena *arena, char *start, size_t length)
{
    char *huge_start = align_up(start, HUGE_PAGE);
    size_t huge_length = saturating_subtract((uintptr_t)align_down(start + length, HUGE_PAGE),
                                             (uintptr_t)huge_start);
    bool is_huge = options.huge_pages && huge_length;
    if (is_huge)
        os_advise_huge_pages(huge_start, huge_length, true);
    bool is_on_demand = !options.prefault || (is_huge && length > MOST_PREFAULT);
    if (!is_on_demand)
        is_on_demand = !os_prefault(start, MIN(length, 2 * MOST_PREFAULT));
    /* The pages stay huge without the advice, and the span becomes one kernel mapping again. */
    if (is_huge && !is_on_demand)
        os_advise_huge_pages(huge_start, huge_length, false);
    arena->has_huge_advice |= is_huge && is_on_demand;
    return MIN(length, is_on_demand ? HUGE_PAGE : 2 * MOST_PREFAULT);
}

static size_t pages_needed(const struct hole *hole, size_t bytes)
{
    return round_up(MAX(saturating_subtract(bytes, hole_free_before(hole)), 1), os_page_size());
}

enum filling {
    FILLED,
    FORECAST,
    SPARSE
};

/* Alignment leaves pages between the blocks that nobody may ever touch. */
static enum filling filling_of(size_t bytes, size_t alignment)
{
    if (alignment > os_page_size() && alignment > bytes / HARMLESS_PADDING_FRACTION)
        return SPARSE;
    return bytes >= BIG_BLOCK ? FORECAST : FILLED;
}

static struct block *grow_into(struct arena *arena, struct hole *hole, size_t bytes,
                               enum filling filling, bool zeroed, struct fresh_pages *fresh)
{
    char *start = hole_start(hole);
    size_t needed = pages_needed(hole, bytes);
    size_t length = needed;
    size_t prefaulted = 0;
    struct forecast forecast = filling == FORECAST
                                   ? forecast_block(zeroed, needed)
                                   : (struct forecast){.is_trusted = filling == FILLED};
    if (forecast.is_trusted) {
        length = dense_length(arena, hole, needed);
        purge_before_prefault(length);
        prefaulted = populate(arena, start, length);
        arena->dense_run += length;
    } else if (!forecast.huge_pages) {
        arena->dense_run = 0;
    }
    arena->prefaulted_ahead = length - needed;
    *fresh = (struct fresh_pages){start, start + length};
    purge_note_regrowth(arena, length);
    struct block *block = hole_fill(arena, hole, length);
    if (filling == FORECAST)
        forecast_note(zeroed, block_payload(block), bytes, prefaulted);
    return block;
}

static struct block *grow(struct arena *arena, size_t bytes, size_t alignment, enum filling filling,
                          bool zeroed, struct fresh_pages *fresh)
{
    size_t padded = bytes + alignment - MALLOC_ALIGNMENT;
    purge_before_growth(arena, padded);
    struct hole *hole = hole_find(arena, padded);
    if (!hole)
        return NULL;
    const struct block *first = (const void *)((char *)hole - hole_free_before(hole));
    bytes += block_units_to_alignment(first, alignment) * BLOCK_UNIT;
    return grow_into(arena, hole, bytes, filling, zeroed, fresh);
}

struct block *arena_grow(struct arena *arena, size_t bytes, size_t alignment, bool zeroed,
                         struct fresh_pages *fresh)
{
    return grow(arena, bytes, alignment, filling_of(bytes, alignment), zeroed, fresh);
}

struct block *arena_grow_for_slab(struct arena *arena)
{
    struct fresh_pages fresh;
    return grow(arena, GRANULE, GRANULE, FILLED, false, &fresh);
}

bool arena_grow_after(struct arena *arena, struct block *block, size_t bytes)
{
    struct block *next = block_next(block);
    if (next->state == BLOCK_FREE)
        next = block_next(next);
    struct hole *hole = (struct hole *)next;
    struct fresh_pages fresh;
    return next->state == BLOCK_HOLE && hole_extend(arena, hole, pages_needed(hole, bytes)) &&
           grow_into(arena, hole, bytes, filling_of(bytes, MALLOC_ALIGNMENT), false, &fresh);
}
