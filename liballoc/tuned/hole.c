#include "liballoc/tuned/hole.h"

#include "liballoc/base/os.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/forecast.h"

/* Address space is taken in steps of a part of the arena. What lies unused counts under `ulimit -v`
 * and strict overcommit, and is resident after mlockall. */
#define LEAST_RESERVATION (128 * KIB)
#define MOST_RESERVATION (64 * MIB)
enum {
    RESERVATION_FRACTION = 8
};

/* Keeps every block's size within its 32 bits. */
#define LONGEST_SPAN (32 * GIB)

/* A gap splits the kernel's mapping and strands its two end pages, so it has to be worth that. */
#define LEAST_GAP MIB

/* Less is not worth keeping of a block that is punched, as it would cost another system call. */
#define LEAST_KEPT (64 * KIB)

static void lay_hole(struct arena *arena, struct hole *hole, size_t length, bool ends_span)
{
    struct block *block = &hole->listed.header;
    size_t units = (length + HOLE_TAGS) / BLOCK_UNIT;
    hole->ends_span = ends_span;
    if (ends_span) {
        block->units = (uint32_t)units;
        block->state = BLOCK_HOLE;
        block_set_magic(block, MAGIC_FREED);
    } else {
        block_lay_unused(block, units, BLOCK_HOLE);
    }
    if (hole != arena->top)
        bins_insert(&arena->holes, block, units);
}

static void unfile_hole(struct arena *arena, struct hole *hole)
{
    if (hole != arena->top)
        bins_remove(&arena->holes, &hole->listed.header);
}

static struct hole *hole_starting_at(char *start)
{
    return (struct hole *)start - 1;
}

size_t hole_free_before(const struct hole *hole)
{
    const struct block *block = &hole->listed.header;
    return block->state_before == BLOCK_FREE ? block_bytes(block_previous(block)) : 0;
}

/* Far below where the kernel puts mappings, and far from other arenas, so that a span can go on
 * growing. It derives from this library's address, and is as random as that. The arenas lie
 * apart in the page map's slots as well, by the golden section of them. */
static char *preferred_address(const struct arena *arena)
{
    const size_t round_of_slots = LEAF_SLOTS * LEAF_REACH;
    uintptr_t here = (uintptr_t)arenas;
    size_t spacing = here / 512;
    if (spacing > round_of_slots)
        spacing = round_down(spacing, round_of_slots) + round_of_slots / 1000 * 618;
    return align_down((char *)(here / 2 - arena_number(arena) * spacing), LEAF_REACH) + HUGE_PAGE;
}

static size_t roomy_reservation(const struct arena *arena, size_t length)
{
    size_t step =
        MIN(MAX(arena->bytes / RESERVATION_FRACTION, LEAST_RESERVATION), MOST_RESERVATION);
    return round_up(MAX(length, step), MAX(os_page_size(), GRANULE));
}

static bool adopt_mapping(char *start, size_t length)
{
    if (!page_map_cover(start, length)) {
        os_unmap(start, length);
        return false;
    }
    /* Huge pages come only when grow.c asks. khugepaged would fill our holes again otherwise. */
    os_advise_huge_pages(start, length, false);
    return true;
}

/* Huge pages on demand would bring a new hole's pages back at the first touch near it. */
static void withdraw_huge_advice(struct arena *arena)
{
    if (arena->has_huge_advice) {
        ASSUME(arena->top);
        char *end = hole_start(arena->top) + hole_length(arena->top);
        os_advise_huge_pages(arena->spans, distance(arena->spans, end), false);
    }
    arena->has_huge_advice = false;
}

static bool start_span(struct arena *arena, size_t length)
{
    size_t page = os_page_size();
    size_t lead = MAX(GRANULE, page); /* the first page is touched, and so cannot be a huge one */
    size_t reserved = roomy_reservation(arena, length + page);
    char *start = preferred_address(arena) - lead;
    if (!os_map_at(start, reserved))
        start = os_map_aligned(reserved, HUGE_PAGE, HUGE_PAGE - lead);
    if (!start) {
        reserved = round_up(length + page, MAX(page, GRANULE));
        start = os_map_aligned(reserved, MAX(page, GRANULE), 0);
    }
    if (!start || !adopt_mapping(start, reserved))
        return false;
    page_map_claim(start, page, arena_entry(arena, PAGE_MEDIUM));
    withdraw_huge_advice(arena); /* it looks at the newest span only */

    struct hole *old_top = arena->top;
    arena->top = hole_starting_at(start + page);
    if (old_top)
        lay_hole(arena, old_top, hole_length(old_top), true);
    struct span *span = (struct span *)start;
    span->older = arena->spans;
    arena->spans = span;
    lay_hole(arena, arena->top, reserved - page, true);
    arena_file(arena, &span->first, block_units_between(&span->first, &arena->top->listed.header));
    arena->bytes += page;
    footprint_add(arenas, page);
    return true;
}

bool hole_extend(struct arena *arena, struct hole *hole, size_t length)
{
    if (hole_length(hole) >= length)
        return true;
    if (hole != arena->top)
        return false;
    char *end = hole_start(hole) + hole_length(hole);
    size_t missing = round_up(length - hole_length(hole), MAX(os_page_size(), GRANULE));
    size_t added = roomy_reservation(arena, missing);
    if (distance(arena->spans, end) + added > LONGEST_SPAN)
        return false;
    if (!os_map_at(end, added) && !os_map_at(end, added = missing))
        return false;
    if (!adopt_mapping(end, added))
        return false;
    lay_hole(arena, hole, hole_length(hole) + added, true);
    return true;
}

/* The part of a hole that is unmapped while it is a gap. */
static char *gap_start(const struct hole *hole)
{
    return align_up(hole_start(hole), GRANULE);
}

static char *gap_end(const struct hole *hole)
{
    return align_down(hole_start(hole) + hole_length(hole), GRANULE);
}

/* Without this, each shortage of memory would strand a mapping and two pages for good. */
static struct hole *reopen_gap(struct arena *arena, size_t bytes)
{
    struct listed_block **link = &arena->gaps;
    while (*link && hole_length((struct hole *)*link) < bytes)
        link = &(*link)->next;
    struct hole *gap = (struct hole *)*link;
    size_t length = gap ? distance(gap_start(gap), gap_end(gap)) : 0;
    if (!gap || !os_map_at(gap_start(gap), length) || !adopt_mapping(gap_start(gap), length))
        return NULL;
    *link = gap->listed.next;
    lay_hole(arena, gap, hole_length(gap), false);
    return gap;
}

struct hole *hole_find(struct arena *arena, size_t bytes)
{
    struct hole *hole = (struct hole *)bins_find(&arena->holes, (bytes + HOLE_TAGS) / BLOCK_UNIT);
    if (hole || (hole = reopen_gap(arena, bytes)))
        return hole;
    hole = arena->top;
    if (hole &&
        hole_extend(arena, hole, MAX(saturating_subtract(bytes, hole_free_before(hole)), 1)))
        return hole;
    return start_span(arena, bytes) ? arena->top : NULL;
}

struct block *hole_fill(struct arena *arena, struct hole *hole, size_t length)
{
    struct block *block = &hole->listed.header;
    size_t rest = hole_length(hole) - length;
    page_map_claim(hole_start(hole), length, arena_entry(arena, PAGE_MEDIUM));
    unfile_hole(arena, hole);
    if (rest || hole->ends_span) {
        struct hole *remainder = hole_starting_at(hole_start(hole) + length);
        if (hole == arena->top)
            arena->top = remainder;
        lay_hole(arena, remainder, rest, hole->ends_span);
        block->units = (uint32_t)(length / BLOCK_UNIT);
    }
    arena->bytes += length;
    footprint_add(arenas, length);
    return arena_release(arena, block);
}

/* Whole huge pages go if there are any: the rest of a split one is slower, and filling it again far
 * slower. What is kept borders on the rest of the heap, and not on a hole. */
static struct pages pages_to_punch(const struct block *block, size_t most)
{
    struct pages pages = arena_idle_pages(block);
    size_t grain = options.page_size;
    struct pages huge = {align_up(pages.start, HUGE_PAGE), align_down(pages.end, HUGE_PAGE)};
    bool has_left = block->state_before == BLOCK_HOLE;
    bool has_right = block_next(block)->state == BLOCK_HOLE;
    if (huge.start < huge.end && page_map_is_huge(huge.start)) {
        pages =
            (struct pages){has_left ? pages.start : huge.start, has_right ? pages.end : huge.end};
        grain = HUGE_PAGE;
    }
    if (saturating_subtract(distance(pages.start, pages.end), most) <= LEAST_KEPT)
        return pages;
    if (has_left && !has_right)
        pages.end = MIN(pages.end, align_up(pages.start + most, grain));
    else
        pages.start = MAX(pages.start, align_down(pages.end - most, grain));
    return pages;
}

size_t hole_punch(struct arena *arena, struct block *block, size_t most)
{
    struct pages pages = pages_to_punch(block, most);
    size_t length = distance(pages.start, pages.end);
    struct block *after = block_next(block);
    struct hole *hole = hole_starting_at(pages.start);
    struct block *tail = (struct block *)(pages.end + BLOCK_HEADER);
    arena_unfile(arena, block);
    if (!length) { /* a hole beside it has become a gap since it was filed */
        arena_file(arena, block, block->units);
        return 0;
    }
    block_lay_used(block, block->units, MAGIC_INTERNAL);

    /* The tags between this block and the holes that it joins are gone after the discard. */
    bool has_head = (char *)hole > (char *)block;
    bool has_tail = tail < after;
    bool is_top = false;
    bool ends_span = false;
    char *end = pages.end;
    if (pages.start < (char *)block)
        unfile_hole(arena, hole = (struct hole *)block_previous(block));
    if (pages.end > (char *)after) {
        struct hole *right = (struct hole *)after;
        unfile_hole(arena, right);
        is_top = right == arena->top;
        ends_span = right->ends_span;
        end += hole_length(right);
    }
    if (pages.start < arena->ahead.end && pages.end > arena->ahead.start)
        arena->ahead = (struct pages){0};
    arena->bytes -= length;
    footprint_remove(arenas, length);
    withdraw_huge_advice(arena);

    arena_unlock(arena);
    page_map_end_huge(pages.start, pages.end);
    bool is_discarded = os_discard(pages.start, length);
    lock_acquire(&arena->lock);

    arena->has_dirty_holes |= !is_discarded;
    if (is_top)
        arena->top = hole;
    if (has_head)
        block_lay_used(block, block_units_between(block, &hole->listed.header), MAGIC_INTERNAL);
    lay_hole(arena, hole, distance(hole_start(hole), end), ends_span);
    if (has_head)
        arena_release(arena, block);
    if (has_tail) {
        block_lay_used(tail, block_units_between(tail, after), MAGIC_INTERNAL);
        arena_release(arena, tail);
    }
    return length;
}

static bool discard(const struct hole *hole)
{
    return os_discard(hole_start(hole), hole_length(hole));
}

void holes_discard_again(struct arena *arena)
{
    bool is_clean = discard(arena->top);
    for (size_t bin = 0; bin < BIN_COUNT; bin++) {
        for (struct listed_block *listed = arena->holes.first[bin]; listed; listed = listed->next)
            is_clean &= discard((struct hole *)listed);
    }
    arena->has_dirty_holes = !is_clean || arena->gaps; /* the ends of a gap stay mapped */
}

/* The entries go first: once the range is unmapped, another thread may map it. */
static bool unmap_range(char *start, const char *end)
{
    forecast_forget(start, distance(start, end));
    page_map_end_huge(start, (char *)end);
    page_map_disown(start, distance(start, end));
    return os_unmap(start, distance(start, end));
}

static void trim_span_end(struct arena *arena, struct hole *hole, size_t keep)
{
    char *end = hole_start(hole) + hole_length(hole);
    char *cut = align_up(hole_start(hole) + keep, MAX(os_page_size(), GRANULE));
    if (cut < end && unmap_range(cut, end)) {
        unfile_hole(arena, hole);
        lay_hole(arena, hole, distance(hole_start(hole), cut), true);
    }
}

void hole_trim_top(struct arena *arena, size_t keep)
{
    if (arena->top && hole_length(arena->top) > 2 * keep)
        trim_span_end(arena, arena->top, keep);
}

static void turn_into_gap(struct arena *arena, struct hole *hole)
{
    struct block *block = &hole->listed.header;
    if (!unmap_range(gap_start(hole), gap_end(hole)))
        return;
    unfile_hole(arena, hole);
    hole->listed.next = arena->gaps;
    arena->gaps = &hole->listed;
    block->state = BLOCK_GAP;
    block_next(block)->state_before = BLOCK_USED;
}

void holes_unmap(struct arena *arena)
{
    hole_trim_top(arena, 0);
    for (size_t bin = bin_for_size(LEAST_GAP / BLOCK_UNIT); bin < BIN_COUNT; bin++) {
        struct listed_block *next;
        for (struct listed_block *listed = arena->holes.first[bin]; listed; listed = next) {
            next = listed->next;
            struct hole *hole = (struct hole *)listed;
            if (hole->ends_span)
                trim_span_end(arena, hole, 0);
            else
                turn_into_gap(arena, hole);
        }
    }
}
