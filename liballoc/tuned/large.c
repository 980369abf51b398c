#include "liballoc/tuned/large.h"

#include "liballoc/base/os.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/spare.h"

#include <string.h>

/* Spares may total this much, or as much as is in use. */
#define SPARE_FLOOR (48 * MIB)

/* A mapping starts this far before a huge page, so that touching its first bytes faults none in.
 * The distance varies by a few pages, or all large arrays would share their cache sets. */
#define LEAD_BEFORE_HUGE_PAGES (16 * KIB)
enum {
    LEAD_COLOURS = 16
};

/* The small pages at the end of a mapping cost more to fault in than all its huge pages. So a
 * long mapping ends on a huge page, and a shorter one that will be filled has its end prefaulted.
 */
#define ROUNDED_FROM (32 * MIB)

/* A block that grows in small steps gets this part extra, so that total work stays linear. */
enum {
    GROWTH_SLACK = 16
};

struct large_blocks large_blocks;

static void enter(struct range range)
{
    struct granule *mapping = granule_of(range.start);
    lock_acquire(&large_blocks.lock);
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

static void keep_as_spare(struct range range, size_t bytes_in_use)
{
    size_t most = changeable_option(purge_delay) ? MAX(SPARE_FLOOR, bytes_in_use) : 0;
    spare_add(range, most);
}

/* Sets up the pages of `block` from `fresh` on, which the kernel has just added. The program asked
 * for `size` bytes. */
static void prepare_fresh_pages(struct range block, char *fresh, size_t size, bool zeroed,
                                struct forecast forecast)
{
    footprint_add(distance(fresh, block.start + block.length));
    if (block.length >= HUGE_PAGE)
        os_advise_huge_pages(block.start, block.length, forecast.huge_pages && options.huge_pages);
    char *tail = MAX(fresh, align_down(block.start + block.length, HUGE_PAGE));
    size_t tail_length = saturating_subtract(size, distance(block.start, tail));
    bool is_prefaulted =
        forecast.is_trusted && options.prefault && tail_length && os_prefault(tail, tail_length);
    forecast_note(zeroed, fresh, saturating_subtract(size, distance(block.start, fresh)),
                  is_prefaulted ? tail_length : 0);
}

/* For a mapping that starts `phase` past a huge page. */
static size_t rounded_length(size_t length, size_t phase, struct forecast forecast)
{
    size_t tail = (phase + length) % HUGE_PAGE;
    if (length < ROUNDED_FROM || !forecast.huge_pages || !options.huge_pages ||
        tail < HUGE_PAGE / 8)
        return length;
    return length - tail + HUGE_PAGE;
}

static char *map_covered(size_t length, size_t alignment, size_t phase)
{
    char *start = os_map_aligned(NULL, length, alignment, phase);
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
    if (options.huge_pages && alignment <= os_page_size()) {
        size_t pages = atomic_fetch_add_explicit(&colour, 1, memory_order_relaxed) % LEAD_COLOURS;
        size_t phase = HUGE_PAGE - LEAD_BEFORE_HUGE_PAGES - pages * os_page_size();
        range.length = rounded_length(length, phase, forecast);
        range.start = map_covered(range.length, HUGE_PAGE, phase);
    }
    if (!range.start)
        range = (struct range){map_covered(length, alignment, 0), length};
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
    if (options.huge_pages && os_address_space_limit() == SIZE_MAX) {
        char *target = map_covered(length, HUGE_PAGE, (uintptr_t)range.start % HUGE_PAGE);
        if (target)
            return os_move(range.start, range.length, length, target);
    }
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
    size_t page = os_page_size();
    bool is_filled = options.may_ask_residency;
    for (size_t fifth = 1; fifth < 5 && is_filled; fifth++)
        is_filled = os_is_resident(align_down(range.start + range.length / 5 * fifth, page));
    if (is_filled || !os_discard(range.start, range.length))
        memset(range.start, 0, range.length);
}

static struct range reuse_spare(size_t length, bool zeroed)
{
    struct range range = spare_take(length);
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

void *large_allocate(size_t size, size_t alignment, bool zeroed)
{
    size_t page = os_page_size();
    size_t length = round_up(MAX(size, GRANULE), page); /* so no two start in one granule */
    struct range range = alignment <= page ? reuse_spare(length, zeroed) : (struct range){0};
    if (!range.length)
        range = map_fresh(length, alignment, zeroed);
    if (!range.start)
        return NULL;
    enter(range);
    return range.start;
}

void large_free(struct granule *mapping)
{
    size_t bytes_left;
    struct range range = withdraw(mapping, &bytes_left);
    forecast_forget(range.start, range.length);
    keep_as_spare(range, bytes_left);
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

    size_t bytes_left;
    struct range range = withdraw(mapping, &bytes_left);
    bool resized = true;
    if (length < range.length) {
        keep_as_spare((struct range){range.start + length, range.length - length}, bytes_left);
        range.length = length;
    } else {
        resized = grow_range(&range, length, MAX(length, range.length + slack), false);
    }
    enter(range);
    return resized ? range.start : NULL;
}
