#include "liballoc/tuned/spare.h"

#include "liballoc/base/machine.h"
#include "liballoc/base/os.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/options.h"

enum {
    MOST_SPARES = 32
}; /* few enough to search one by one */

/* A shorter remainder goes with the block, as no other could use it. */
#define LEAST_REMAINDER (64 * KIB)

struct spare {
    struct range range;
    uint64_t freed_at;
    unsigned node;
};

struct lock spare_lock;
static struct spare spares[MOST_SPARES]; /* oldest first */
static size_t spare_count;

void unmap_counted(struct range range)
{
    if (options.huge_pages)
        os_split_huge_pages_at(range.start, range.start + range.length);
    /* Where the kernel will not split its mapping, the pages at least go back. */
    if (!os_unmap(range.start, range.length))
        os_discard(range.start, range.length);
    footprint_remove(mappings, range.length);
}

/* Cuts `length` bytes off the front of a spare, or takes all of it. */
static struct range cut(size_t index, size_t length)
{
    struct range *range = &spares[index].range;
    struct range taken = *range;
    if (saturating_subtract(range->length, length) >= LEAST_REMAINDER) {
        taken.length = length;
        *range = (struct range){range->start + length, range->length - length};
    } else {
        spare_count--;
        for (size_t i = index; i < spare_count; i++)
            spares[i] = spares[i + 1];
    }
    footprint_remove(spares, taken.length);
    return taken;
}

static struct range merge_with_neighbours(struct range range, unsigned node)
{
    for (size_t i = spare_count; i-- > 0;) {
        struct range other = spares[i].range;
        if (spares[i].node == node && (other.start + other.length == range.start ||
                                       range.start + range.length == other.start)) {
            cut(i, SIZE_MAX);
            range = (struct range){MIN(range.start, other.start), range.length + other.length};
        }
    }
    return range;
}

/* At least `length` bytes of the range, so that no huge page is broken up. */
static size_t up_to_huge_page(struct range range, size_t length)
{
    return distance(range.start, align_up(range.start + MIN(length, range.length), HUGE_PAGE));
}

/* Unmaps from the oldest spare, outside the lock. Returns 0 if none was freed by `freed_by`. */
static size_t release_oldest(size_t length, uint64_t freed_by)
{
    struct range range = {0};
    lock_acquire(&spare_lock);
    if (spare_count && spares[0].freed_at <= freed_by)
        range = cut(0, up_to_huge_page(spares[0].range, length));
    lock_release(&spare_lock);
    if (range.length)
        unmap_counted(range);
    return range.length;
}

void spare_add(struct range range, unsigned node)
{
    lock_acquire(&spare_lock);
    range = merge_with_neighbours(range, node);
    struct range evicted = spare_count == MOST_SPARES ? cut(0, SIZE_MAX) : (struct range){0};
    spares[spare_count++] = (struct spare){range, machine_milliseconds(), node};
    footprint_add(spares, range.length);
    lock_release(&spare_lock);
    if (evicted.length)
        unmap_counted(evicted);
}

static bool fits_better(size_t candidate, size_t best, size_t length)
{
    return best < length ? candidate >= best : candidate >= length && candidate <= best;
}

struct range spare_take(unsigned node, size_t length)
{
    struct range range = {0};
    lock_acquire(&spare_lock);
    size_t best = 0;
    size_t best_length = 0;
    for (size_t i = 0; i < spare_count; i++) {
        if (spares[i].node == node && fits_better(spares[i].range.length, best_length, length))
            best_length = spares[best = i].range.length;
    }
    if (best_length)
        range = cut(best, length);
    lock_release(&spare_lock);
    return range;
}

size_t spare_release(size_t wanted)
{
    size_t released = 0;
    while (released < wanted && footprint_of(spares))
        released += release_oldest(wanted - released, UINT64_MAX);
    return released;
}

size_t spare_release_older(uint64_t milliseconds)
{
    size_t released = 0;
    for (size_t bytes; footprint_of(spares) && (bytes = release_oldest(SIZE_MAX, milliseconds));)
        released += bytes;
    return released;
}

struct spare_census spare_census(unsigned node)
{
    struct spare_census census = {0};
    lock_acquire(&spare_lock);
    for (size_t i = 0; i < spare_count; i++) {
        size_t length = spares[i].node == node ? spares[i].range.length : 0;
        census = (struct spare_census){census.bytes + length, MAX(census.longest, length)};
    }
    lock_release(&spare_lock);
    return census;
}
