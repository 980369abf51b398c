#include "liballoc/tuned/large.h"

#include "liballoc/base/os.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/spare.h"

#include <string.h>

/* Spares may total this much, or as much as is in use. */
#define SPARE_FLOOR (48 * MIB)

/* glibc unmaps every block of this size when it is freed, and programs rely on that to end what
 * cannot be reset here, such as mlock and mbind. */
#define NEVER_KEPT_FROM (32 * MIB)

/* A mapping starts this far before a huge page, so that touching its first bytes faults none in.
 * The distance varies by a few pages, or all large arrays would share their cache sets. */
#define LEAD_BEFORE_HUGE_PAGES (16 * KIB)
enum {
    LEAD_COLOURS = 16
};

/* The small pages at the end of a mapping cost more to fault in than all its huge pages. So if
 * it will be filled, a long mapping ends on a huge page, and a shorter one has its end prefaulted.
 */
#define ROUNDED_FROM (32 * MIB)

/* A block that grows in small steps gets this part extra, so that total work stays linear. */
enum {
    GROWTH_SLACK = 16
};

struct large_blocks large_blocks;

static void enter(struct range range, uint8_t arena)
{
    struct granule *mapping = granule_of(range.start);
    lock_acquire(&large_blocks.lock);
    mapping->arena = arena;
    mapping->start = range.start;
    mapping->length = range.length;
    granule_set_kind(mapping, GRANULE_MAPPING);
    ring_append(&large_blocks.ring, mapping);
    atomic_store_explicit(&large_blocks.count, large_blocks.count + 1, memory_order_relaxed);
    large_blocks.bytes += range.length;
    lock_release(&large_blocks.lock);
}

/* Must come before the range is unmapped or moved, as another thread may get its address. */
static struct range withdraw(struct granule *mapping, size_t *bytes_left)
{
    lock_acquire(&large_blocks.lock);
    struct range range = {mapping->start, mapping->length};
    granule_set_kind(mapping, GRANULE_FOREIGN);
    ring_remove(&large_blocks.ring, mapping);
    atomic_store_explicit(&large_blocks.count, large_blocks.count - 1, memory_order_relaxed);
    *bytes_left = large_blocks.bytes -= range.length;
    lock_release(&large_blocks.lock);
    return range;
}

static void keep_as_spare(struct range range, uint8_t arena, size_t bytes_in_use)
{
    bool is_kept = changeable_option(purge_delay) && !changeable_option(is_locked) &&
                   range.length < NEVER_KEPT_FROM && os_reset_advice(range.start, range.length);
    if (is_kept)
        spare_add(range, arenas[arena].node);
    else
        unmap_counted(range);
    spare_release(saturating_subtract(spare_bytes(), MAX(SPARE_FLOOR, bytes_in_use)));
}

/* Sets up the pages of `block` from `fresh` on, which the kernel has just added. The program asked
 * for `size` bytes. */
static void prepare_fresh_pages(struct range block, char *fresh, size_t size, bool zeroed,
                                struct forecast forecast)
{
    footprint_add(distance(fresh, block.start + block.length));
    /* With no advice, the system's setting decides, as it does for glibc's mappings. */
    if (block.length >= HUGE_PAGE && (forecast.huge_pages || !options.huge_pages))
        os_advise_huge_pages(block.start, block.length, options.huge_pages);
    char *tail = MAX(fresh, align_down(block.start + block.length, HUGE_PAGE));
    size_t tail_length = saturating_subtract(size, distance(block.start, tail));
    bool is_prefaulted = forecast.is_trusted && options.prefault && size >= BIG_BLOCK &&
                         tail_length && os_prefault(tail, tail_length);
    if (size >= BIG_BLOCK)
        forecast_note(zeroed, fresh, saturating_subtract(size, distance(block.start, fresh)),
                      is_prefaulted ? tail_length : 0);
}

/* For a mapping that starts `phase` past a huge page. */
static size_t rounded_length(size_t length, size_t phase, struct forecast forecast)
{
    size_t tail = (phase + length) % HUGE_PAGE;
    if (length < ROUNDED_FROM || !forecast.is_trusted || !forecast.huge_pages ||
        !options.huge_pages || changeable_option(is_locked) || tail < HUGE_PAGE / 8)
        return length;
    return length - tail + HUGE_PAGE;
}

/* Passes on a new mapping, or NULL, once its start has a descriptor. */
static char *covered(char *start, size_t length)
{
    if (start && !page_map_cover(start, 1)) {
        os_unmap(start, length);
        return NULL;
    }
    return start;
}

static struct range map_fresh(size_t length, size_t alignment, bool zeroed)
{
    static _Atomic unsigned colour; /* relaxed: any value will do */
    struct forecast forecast = forecast_block(zeroed, length);
    struct range range = {0};
    /* Shorter ones lie side by side, and so share page tables and descriptors. */
    if (options.huge_pages && alignment <= os_page_size() && length >= HUGE_PAGE / 2) {
        size_t pages = atomic_fetch_add_explicit(&colour, 1, memory_order_relaxed) % LEAD_COLOURS;
        size_t phase = HUGE_PAGE - LEAD_BEFORE_HUGE_PAGES - pages * os_page_size();
        range.length = rounded_length(length, phase, forecast);
        range.start = covered(os_map_aligned(range.length, HUGE_PAGE, phase), range.length);
    }
    if (!range.start)
        range = (struct range){covered(os_map_aligned(length, alignment, 0), length), length};
    if (range.start) {
        purge_before_growth(NULL, range.length);
        prepare_fresh_pages(range, range.start, length, zeroed, forecast);
    }
    return range;
}

static char *move_pages(struct range range, size_t length)
{
    /* Huge pages survive only a move that keeps their alignment. That needs a target mapped first,
     * which a limit on address space may not leave room for. */
    size_t phase = (uintptr_t)range.start % HUGE_PAGE;
    char *target =
        options.huge_pages ? os_reserve_target(range.length, length, HUGE_PAGE, phase) : NULL;
    if (covered(target, length))
        return os_move(range.start, range.length, length, target);
    struct granule *leaf = page_map_spare_leaf();
    if (!leaf)
        return NULL;
    char *moved = os_move(range.start, range.length, length, NULL);
    page_map_cover_with(leaf, moved);
    return moved;
}

static bool remap(struct range *range, size_t length)
{
    enum os_growth growth = os_grow_in_place(range->start, range->length, length);
    char *start = growth == OS_MUST_MOVE ? move_pages(*range, length) : range->start;
    if (growth == OS_CANNOT_REMAP || !start)
        return false;
    *range = (struct range){start, length};
    return true;
}

/* To `roomy` bytes if there is address space, and else to `length`. */
static bool grow_range(struct range *range, size_t length, size_t roomy, bool zeroed)
{
    size_t old_length = range->length;
    purge_before_growth(NULL, length - old_length);
    forecast_forget(range->start, old_length);
    struct forecast forecast = forecast_block(zeroed, length - old_length);
    roomy = rounded_length(roomy, (uintptr_t)range->start % HUGE_PAGE, forecast);
    if (!remap(range, roomy) && (roomy == length || !remap(range, length)))
        return false;
    prepare_fresh_pages(*range, range->start + old_length, length, zeroed, forecast);
    return true;
}

/* Writing zeros would fault in the pages that the last user left alone. */
static void clear_spare(struct range range)
{
    bool is_filled = true;
    for (size_t fifth = 1; fifth < 5 && is_filled; fifth++) {
        char *page = align_down(range.start + range.length / 5 * fifth, os_page_size());
        is_filled = os_page_has_contents((const uint32_t *)page);
    }
    if (is_filled || !os_discard(range.start, range.length))
        memset(range.start, 0, range.length);
}

static struct range reuse_spare(unsigned node, size_t length, bool zeroed)
{
    struct range range = spare_take(node, length);
    if (!range.length)
        return range;
    if (zeroed)
        clear_spare(range);
    if (page_map_cover(range.start, 1) &&
        (range.length >= length || grow_range(&range, length, length, zeroed)))
        return range;
    unmap_counted(range);
    return (struct range){0};
}

void *large_allocate(const struct arena *near, size_t size, size_t alignment, bool zeroed)
{
    size_t page = os_page_size();
    size_t length = round_up(MAX(size, GRANULE), page); /* so no two start in one granule */
    struct range range =
        alignment <= page ? reuse_spare(near->node, length, zeroed) : (struct range){0};
    if (!range.length)
        range = map_fresh(length, alignment, zeroed);
    if (!range.start)
        return NULL;
    enter(range, (uint8_t)arena_number(near));
    return range.start;
}

void large_free(struct granule *mapping)
{
    uint8_t arena = mapping->arena;
    size_t bytes_left;
    struct range range = withdraw(mapping, &bytes_left);
    forecast_forget(range.start, range.length);
    keep_as_spare(range, arena, bytes_left);
}

void *large_resize(struct granule *mapping, size_t size)
{
    size_t page = os_page_size();
    size_t length = round_up(MAX(size, GRANULE), page);
    size_t slack = round_up(mapping->length / GROWTH_SLACK, page);
    /* All that growth may add, or a creeping block would shrink again on its next call. */
    size_t tolerated = slack + (mapping->length > 2 * HUGE_PAGE ? HUGE_PAGE : 0);
    if (length <= mapping->length && length + tolerated >= mapping->length)
        return mapping->start;

    uint8_t arena = mapping->arena;
    size_t bytes_left;
    struct range range = withdraw(mapping, &bytes_left);
    bool resized = true;
    if (length < range.length) {
        forecast_forget(range.start, range.length);
        keep_as_spare((struct range){range.start + length, range.length - length}, arena,
                      bytes_left);
        range.length = length;
    } else {
        resized = grow_range(&range, length, MAX(length, range.length + slack), false);
    }
    enter(range, arena);
    return resized ? range.start : NULL;
}
