#include "liballoc/tuned/grow.h"

#include "liballoc/base/os.h"
#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/purge.h"

/* The step doubles with each dense growth and starts again after a sparse one, so that big
 * untouched blocks cannot keep soaking up pages that were prefaulted for small ones. */
#define LEAST_STEP (32 * KIB)

/* Prefaulting more small pages at once saves no further time. */
#define MOST_SMALL_PAGE_STEP (256 * KIB)

/* What is prefaulted but not yet used stays under this part of the arena. */
enum {
    SMALL_PAGE_SLACK = 8,
    HUGE_PAGE_SLACK = 3
};

static bool wants_huge_pages(const struct arena *arena)
{
    return options.huge_pages && arena->next_step >= HUGE_PAGE &&
           arena->bytes >= HUGE_PAGE_SLACK * HUGE_PAGE;
}

/* At least `needed`. Where huge pages are wanted, it does not cross into one without covering it.
 */
static size_t dense_length(struct arena *arena, struct hole *hole, size_t needed)
{
    char *start = hole_start(hole);
    size_t step = MIN(MIN(arena->next_step, MOST_SMALL_PAGE_STEP), arena->bytes / SMALL_PAGE_SLACK);
    size_t length = round_up(MAX(needed, MAX(step, LEAST_STEP)), os_page_size());
    if (wants_huge_pages(arena)) {
        size_t to_boundary = distance(start, align_up(start + needed, HUGE_PAGE));
        if (align_down(start + needed - 1, HUGE_PAGE) < start)
            length = MIN(length, to_boundary);
        else if (hole_extend(arena, hole, to_boundary))
            return to_boundary;
    }
    return hole_extend(arena, hole, length) ? length : hole_length(hole);
}

/* The advice is withdrawn at once. The pages stay huge, and the span stays one kernel mapping. */
static void populate(const struct arena *arena, char *start, size_t length)
{
    char *huge_start = align_up(start, HUGE_PAGE);
    char *huge_end = align_down(start + length, HUGE_PAGE);
    bool huge = wants_huge_pages(arena) && huge_start < huge_end;
    if (huge) {
        os_advise_huge_pages(huge_start, distance(huge_start, huge_end), true);
        /* A touch, so that this works without MADV_POPULATE_WRITE too. */
        for (char *page = huge_start; page < huge_end && !options.prefault; page += HUGE_PAGE)
            *(volatile char *)page = 0;
    }
    if (options.prefault)
        os_prefault(start, length);
    if (huge)
        os_advise_huge_pages(huge_start, distance(huge_start, huge_end), false);
}

static struct block *grow_into(struct arena *arena, struct hole *hole, size_t bytes,
                               enum growth_use use, struct fresh_pages *fresh)
{
    size_t missing = MAX(saturating_subtract(bytes, hole_free_before(hole)), 1);
    size_t needed = round_up(missing, os_page_size());
    size_t length = dense_length(arena, hole, needed);
    bool zeroed = use == FOR_BIG_ZEROED_BLOCK;
    struct forecast forecast = {.prefault = true};
    if (use != FOR_FILLED_BLOCKS)
        forecast = forecast_block(zeroed, bytes, length);

    char *start = hole_start(hole);
    if (forecast.prefault) {
        populate(arena, start, length);
        arena->next_step = MIN(MAX(2 * arena->next_step, LEAST_STEP), HUGE_PAGE);
    } else {
        length = needed;
        arena->next_step = 0;
    }
    if (forecast.probe)
        forecast_probe(zeroed, start, needed, forecast.prefault);
    *fresh = (struct fresh_pages){start, start + length};
    purge_note_regrowth(arena, length);
    return hole_fill(arena, hole, length);
}

struct block *arena_grow(struct arena *arena, size_t bytes, enum growth_use use,
                         struct fresh_pages *fresh)
{
    purge_before_growth(arena, bytes);
    struct hole *hole = hole_find(arena, bytes);
    return hole ? grow_into(arena, hole, bytes, use, fresh) : NULL;
}

bool arena_grow_after(struct arena *arena, struct block *block, size_t bytes, enum growth_use use)
{
    struct block *next = block_next(block);
    if (next->state == BLOCK_FREE)
        next = block_next(next);
    if (next->state != BLOCK_HOLE)
        return false;
    struct hole *hole = (struct hole *)next;
    struct fresh_pages fresh;
    return hole_extend(arena, hole, MAX(saturating_subtract(bytes, hole_free_before(hole)), 1)) &&
           grow_into(arena, hole, bytes, use, &fresh);
}
