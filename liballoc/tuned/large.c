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

/* Longer stretches are left to huge pages on demand, even if the program is known to fill them. */
#define MOST_PREFAULT (4 * MIB)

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

/* Sets up the pages of `block` from `fresh` on, which the kernel has just added. */
static void prepare_fresh_pages(struct range block, char *fresh, bool zeroed)
{
    char *end = block.start + block.length;
    size_t length = distance(fresh, end);
    footprint_add(length);

    char *head_end = end;
    char *tail = end;
    if (length > MOST_PREFAULT) {
        head_end = align_up(fresh, HUGE_PAGE);
        tail = align_down(end, HUGE_PAGE);
    }
    size_t edges = distance(fresh, head_end) + distance(tail, end);
    struct forecast forecast = forecast_block(zeroed, block.length, edges);
    bool prefault = forecast.prefault && options.prefault;
    if (block.length >= HUGE_PAGE)
        os_advise_huge_pages(block.start, block.length, forecast.huge_pages && options.huge_pages);
    if (prefault) {
        os_prefault(fresh, distance(fresh, head_end));
        os_prefault(tail, distance(tail, end));
    }
    if (forecast.probe)
        forecast_probe(zeroed, fresh, length, prefault);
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

static char *map_fresh(size_t length, size_t alignment)
{
    static _Atomic unsigned colour; /* relaxed: any value will do */
    char *start = NULL;
    if (options.huge_pages && alignment <= os_page_size()) {
        size_t pages = atomic_fetch_add_explicit(&colour, 1, memory_order_relaxed) % LEAD_COLOURS;
        size_t lead = LEAD_BEFORE_HUGE_PAGES + pages * os_page_size();
        start = map_covered(length, HUGE_PAGE, HUGE_PAGE - lead);
    }
    return start ? start : map_covered(length, alignment, 0);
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

static bool grow_range(struct range *range, size_t length, bool zeroed)
{
    purge_before_growth(NULL, length - range->length);
    forecast_update();
    enum os_growth growth = os_grow_in_place(range->start, range->length, length);
    char *start = growth == OS_MUST_MOVE ? move_pages(*range, length) : range->start;
    if (growth == OS_CANNOT_REMAP || !start)
        return false;
    char *fresh = start + range->length;
    *range = (struct range){start, length};
    prepare_fresh_pages(*range, fresh, zeroed);
    return true;
}

/* Writing zeros would fault in the pages that the last user left alone. */
static void clear_spare(struct range range)
{
    size_t page = os_page_size();
    bool is_filled = true;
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
        (range.length >= length || grow_range(&range, length, zeroed)))
        return range;
    unmap_counted(range);
    return (struct range){0};
}

void *large_allocate(size_t size, size_t alignment, bool zeroed)
{
    size_t page = os_page_size();
    size_t length = round_up(MAX(size, GRANULE), page); /* so no two start in one granule */
    struct range range = alignment <= page ? reuse_spare(length, zeroed) : (struct range){0};
    if (!range.length) {
        range = (struct range){map_fresh(length, alignment), length};
        if (!range.start)
            return NULL;
        purge_before_growth(NULL, length);
        prepare_fresh_pages(range, range.start, zeroed);
    }
    enter(range);
    return range.start;
}

void large_free(struct granule *mapping)
{
    size_t bytes_left;
    struct range range = withdraw(mapping, &bytes_left);
    forecast_update();
    keep_as_spare(range, bytes_left);
}

void *large_resize(struct granule *mapping, size_t size)
{
    size_t page = os_page_size();
    size_t length = round_up(MAX(size, GRANULE), page);
    size_t slack = round_up(mapping->length / GROWTH_SLACK, page);
    if (length <= mapping->length && length + slack >= mapping->length)
        return mapping->start;

    size_t bytes_left;
    struct range range = withdraw(mapping, &bytes_left);
    bool resized = true;
    if (length < range.length) {
        keep_as_spare((struct range){range.start + length, range.length - length}, bytes_left);
        range.length = length;
    } else {
        resized =
            (length < range.length + slack && grow_range(&range, range.length + slack, false)) ||
            grow_range(&range, length, false);
    }
    enter(range);
    return resized ? range.start : NULL;
}
