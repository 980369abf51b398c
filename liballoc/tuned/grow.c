#include "liballoc/tuned/grow.h"

#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/huge.h"
#include "liballoc/tuned/purge.h"

/* Small pages are prefaulted in steps of a part of the dense run and of the arenas. Steps outside
 * the bounds save no further time, or none. */
enum {
    RUN_FRACTION = 4,
    FOOTPRINT_FRACTION = 64
};
#define LEAST_STEP (64 * KIB)
#define MOST_STEP (256 * KIB)

/* The dense run starts again at a block that is likely to stay untouched, so that such blocks
 * cannot keep soaking up pages that were prefaulted for small ones. */
#define RUN_BEFORE_HUGE_PAGES (512 * KIB)

/* Padding for alignment is prefaulted only if it is at most this part of its block. */
enum {
    HARMLESS_PADDING_FRACTION = 8
};

/* Longer stretches get their huge pages on demand, even if the program is known to fill them. */
#define MOST_PREFAULT (4 * MIB)

/* Each arena has a huge page in part unused. A heap that is growing back has shown its size. */
static bool wants_huge_pages(const struct arena *arena, size_t needed, size_t step)
{
    size_t heap = footprint_of(arenas) + purge_given_back() + needed;
    return heap >= HUGE_PAGES_FROM + (arena_count() - 1) * 2 * HUGE_PAGE &&
           arena->dense_run + needed >= RUN_BEFORE_HUGE_PAGES && huge_pages_are_cheap(step);
}

/* At least `needed`. Where huge pages are wanted, it does not cross into one without covering it.
 */
static size_t dense_length(struct arena *arena, struct hole *hole, size_t needed, bool *is_huge)
{
    if (options_is_locked())
        return needed;
    char *start = hole_start(hole);
    size_t step = MIN(arena->dense_run / RUN_FRACTION, footprint_of(arenas) / FOOTPRINT_FRACTION);
    size_t length = round_up(MAX(needed, MIN(step, MOST_STEP)), options.page_size);
    size_t to_boundary = distance(start, align_up(start + needed, HUGE_PAGE));
    bool may_be_huge = wants_huge_pages(arena, needed, length);
    if (align_down(start + needed - 1, HUGE_PAGE) < start)
        length = MIN(length, to_boundary);
    else if ((*is_huge = may_be_huge && hole_extend(arena, hole, to_boundary)))
        return to_boundary;
    return hole_extend(arena, hole, length) ? length : hole_length(hole);
}

/* Returns how many bytes are resident now, or as good as. */
static size_t populate_huge(struct arena *arena, char *start, size_t length)
{
    char *huge_start = align_up(start, HUGE_PAGE);
    size_t huge_length = distance(huge_start, start + length);
    /* A page table that small pages have left would stand in a huge page's way. */
    if (purge_given_back())
        os_discard(huge_start, huge_length);
    os_advise_huge_pages(huge_start, huge_length, true);
    page_map_note_huge(huge_start, huge_length);
    bool is_done = options.prefault && os_prefault(start, distance(start, huge_start));
    size_t done = 0;
    while (is_done && done < huge_length && done < MOST_PREFAULT) {
        is_done = huge_page_prefault(huge_start + done);
        done += HUGE_PAGE;
    }
    /* The pages stay huge without the advice, and the span becomes one kernel mapping again. */
    if (is_done && done == huge_length)
        os_advise_huge_pages(huge_start, huge_length, false);
    else
        arena->has_huge_advice = true;
    return MAX(done, HUGE_PAGE);
}

static size_t populate(struct arena *arena, char *start, size_t length, bool is_huge)
{
    if (!is_huge && (length < LEAST_STEP || !options.prefault))
        return length;
    arena_unlock(arena);
    if (is_huge)
        length = populate_huge(arena, start, length);
    else
        os_prefault(start, length = MIN(length, MOST_STEP));
    lock_acquire(&arena->lock);
    return length;
}

static size_t pages_needed(const struct hole *hole, size_t bytes)
{
    return round_up(MAX(saturating_subtract(bytes, hole_free_before(hole)), 1), options.page_size);
}

enum filling {
    FILLED,
    FORECAST,
    SPARSE
};

/* Alignment leaves pages between the blocks that nobody may ever touch. */
static enum filling filling_of(const struct growth *growth)
{
    if (growth->is_internal)
        return FILLED;
    if (growth->alignment > options.page_size &&
        growth->alignment > growth->bytes / HARMLESS_PADDING_FRACTION)
        return SPARSE;
    return growth->bytes >= BIG_BLOCK && !growth->is_batch ? FORECAST : FILLED;
}

static struct block *grow_into(struct arena *arena, struct hole *hole, size_t bytes,
                               struct growth *growth)
{
    char *start = hole_start(hole);
    size_t needed = pages_needed(hole, bytes);
    size_t length = needed;
    size_t prefaulted = 0;
    enum filling filling = filling_of(growth);
    struct forecast forecast = filling == FORECAST
                                   ? forecast_block(growth->is_zeroed, needed)
                                   : (struct forecast){.is_trusted = filling == FILLED};
    if (forecast.is_trusted) {
        bool is_huge = false;
        length = dense_length(arena, hole, needed, &is_huge);
        /* Small pages save little, and blocks of a few pages are often used only in part. */
        bool is_sure =
            filling == FORECAST || growth->is_internal || growth->bytes <= options.page_size;
        prefaulted = is_huge || is_sure ? populate(arena, start, length, is_huge) : 0;
        arena->dense_run += length;
    } else if (!forecast.huge_pages) {
        arena->dense_run = 0;
    }
    purge_note_growth(length);
    struct block *block = hole_fill(arena, hole, length);
    arena->ahead = (struct pages){start + needed, start + length};
    growth->fresh = (struct pages){start, arena->has_dirty_holes ? start : start + length};
    if (filling == FORECAST)
        forecast_note(growth->is_zeroed, block_payload(block), MIN(bytes, block_usable_size(block)),
                      prefaulted);
    return block;
}

struct block *arena_grow(struct arena *arena, struct growth *growth)
{
    struct hole *hole = hole_find(arena, growth->bytes + growth->alignment - MALLOC_ALIGNMENT);
    if (!hole)
        return NULL;
    const struct block *first = (const void *)((char *)hole - hole_free_before(hole));
    return grow_into(arena, hole, growth->bytes + growth_skip(growth, first) * BLOCK_UNIT, growth);
}

bool arena_grow_after(struct arena *arena, struct block *block, size_t bytes)
{
    struct block *next = block_next(block);
    if (next->state == BLOCK_FREE)
        next = block_next(next);
    struct hole *hole = (struct hole *)next;
    return next->state == BLOCK_HOLE && hole_extend(arena, hole, pages_needed(hole, bytes)) &&
           grow_into(arena, hole, bytes,
                     &(struct growth){.bytes = bytes, .alignment = MALLOC_ALIGNMENT});
}
