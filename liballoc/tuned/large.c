#include "liballoc/tuned/large.h"

#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/forecast.h"
#include "liballoc/tuned/huge.h"
#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/spare.h"

#include <string.h>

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
 * it will be filled, a long mapping ends on a huge page. */
#define ROUNDED_FROM (32 * MIB)

/* A block that grows in small steps gets this part extra, so that total work stays linear. */
enum {
    GROWTH_SLACK = 16
};

struct large_blocks large_blocks;

static void enter(struct range range, const struct arena *near)
{
    struct granule *mapping = granule_of(range.start);
    lock_acquire(&large_blocks.lock);
    mapping->start = range.start;
    mapping->length = range.length;
    mapping->mapping_entry = arena_entry(near, PAGE_MAPPING);
    ring_append(&large_blocks.ring, mapping);
    relaxed_store(&large_blocks.count, large_blocks.count + 1);
    large_blocks.bytes += range.length;
    lock_release(&large_blocks.lock);
}

/* Must come before the range is unmapped or moved, as another thread may get its address. */
static struct range withdraw(void *block)
{
    struct granule *mapping = granule_of(block);
    lock_acquire(&large_blocks.lock);
    struct range range = {mapping->start, mapping->length};
    mapping->mapping_entry = PAGE_FOREIGN;
    ring_remove(&large_blocks.ring, mapping);
    relaxed_store(&large_blocks.count, large_blocks.count - 1);
    large_blocks.bytes -= range.length;
    lock_release(&large_blocks.lock);
    return range;
}

static void keep_as_spare(struct range range, const struct arena *near)
{
    bool may_be_kept =
        changeable_option(purge_delay) && !options_is_locked() && range.length < NEVER_KEPT_FROM;
    /* Older spares make room for it, if it is tolerated at all. */
    bool is_tolerated =
        purge_has_timer() || !purge_is_due(saturating_subtract(range.length, footprint_of(spares)));
    if (may_be_kept && is_tolerated && os_reset_advice(range.start, range.length)) {
        spare_add(range, near->node);
        return;
    }
    unmap_counted(range);
    if (may_be_kept)
        purge_note_given_back(range.length);
}

/* What a huge page costs shows only if this thread faults it in. */
static bool tries_huge_page(char *fresh, const char *end, struct forecast forecast)
{
    char *first = align_up(fresh, HUGE_PAGE);
    if (!options.prefault || first + HUGE_PAGE > end || !huge_page_prefault(first))
        return false;
    if (!forecast.is_trusted)
        os_discard(first, HUGE_PAGE);
    return true;
}

/* Sets up the pages of `block` from `fresh` on, which the kernel has just added. The program asked
 * for `size` bytes. */
static void prepare_fresh_pages(struct range block, char *fresh, size_t size, bool zeroed,
                                struct forecast forecast)
{
    size_t added = distance(fresh, block.start + block.length);
    footprint_add(mappings, added);
    bool is_huge = block.length >= HUGE_PAGE && forecast.huge_pages &&
                   footprint_total() + purge_given_back() >= HUGE_PAGES_FROM &&
                   huge_pages_are_cheap(added);
    purge_note_growth(added);
    /* With no advice, the system's setting decides, as it does for glibc's mappings. */
    if (is_huge || (block.length >= HUGE_PAGE && !options.huge_pages))
        os_advise_huge_pages(block.start, block.length, is_huge);
    bool is_prefaulted = is_huge && tries_huge_page(fresh, block.start + size, forecast);
    if (is_prefaulted && !huge_pages_are_cheap(1))
        os_advise_huge_pages(block.start, block.length, false);
    if (size >= BIG_BLOCK)
        forecast_note(zeroed, fresh, saturating_subtract(size, distance(block.start, fresh)),
                      is_prefaulted && forecast.is_trusted ? HUGE_PAGE : 0);
}

/* For a mapping that starts `phase` past a huge page. */
static size_t rounded_length(size_t length, size_t phase, struct forecast forecast)
{
    size_t tail = (phase + length) % HUGE_PAGE;
    if (length < ROUNDED_FROM || !forecast.is_trusted || !forecast.huge_pages ||
        !options.huge_pages || options_is_locked() || tail < HUGE_PAGE / 8)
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
        purge_before_growth(range.length);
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
    struct leaf *leaf = page_map_spare_leaf();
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
    purge_before_growth(length - old_length);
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
    enter(range, near);
    return range.start;
}

void large_free(void *block)
{
    const struct arena *near = &arenas[entry_arena(entry_of(block))];
    struct range range = withdraw(block);
    forecast_forget(range.start, range.length);
    keep_as_spare(range, near);
}

void *large_resize(void *block, size_t size)
{
    const struct granule *mapping = granule_of(block);
    size_t page = os_page_size();
    size_t length = round_up(MAX(size, GRANULE), page);
    size_t slack = round_up(mapping->length / GROWTH_SLACK, page);
    /* All that growth may add, or a creeping block would shrink again on its next call. */
    size_t tolerated = slack + (mapping->length > 2 * HUGE_PAGE ? HUGE_PAGE : 0);
    if (length <= mapping->length && length + tolerated >= mapping->length)
        return mapping->start;

    const struct arena *near = &arenas[entry_arena(entry_of(block))];
    struct range range = withdraw(block);
    bool resized = true;
    if (length < range.length) {
        forecast_forget(range.start, range.length);
        keep_as_spare((struct range){range.start + length, range.length - length}, near);
        range.length = length;
    } else {
        resized = grow_range(&range, length, MAX(length, range.length + slack), false);
    }
    enter(range, near);
    return resized ? range.start : NULL;
}
