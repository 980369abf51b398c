#include "liballoc/classic/source.h"

#include "liballoc/base/os.h"
#include "liballoc/classic/owner.h"

/* The least that the kernel is asked for, and a multiple of every page size. With steps of a page,
 * a comparison would measure system calls and not the design. */
#define GROWTH_STEP (64 * KIB)

struct lock source_lock;

static _Alignas(OWNER_STEP) char static_heap[4 * KIB];
static bool static_heap_is_taken;

static struct extent from_static_heap(size_t least)
{
    if (static_heap_is_taken || least > sizeof static_heap)
        return (struct extent){0};
    static_heap_is_taken = true;
    return (struct extent){static_heap, sizeof static_heap};
}

/* The program may have moved the break since the last call, and by any amount. */
static struct extent from_break(size_t length)
{
    size_t padding = -(uintptr_t)os_extend_break(0) % OWNER_STEP;
    char *old = os_extend_break(padding + length);
    if (!old)
        return (struct extent){0};
    char *start = align_up(old, OWNER_STEP);
    return distance(old, start) <= padding ? (struct extent){start, length} : (struct extent){0};
}

struct extent source_take(size_t least, unsigned owner)
{
    size_t length = round_up(least, GROWTH_STEP);
    struct extent extent = {0};
    if (design.source != SOURCE_MMAP) {
        lock_acquire(&source_lock);
        if (design.source == SOURCE_STATIC)
            extent = from_static_heap(least);
        if (!extent.start)
            extent = from_break(length);
        lock_release(&source_lock);
    }
    bool is_mapped = !extent.start;
    if (is_mapped)
        extent = (struct extent){os_map(NULL, length), length};
    if (!extent.start || owner_claim(extent.start, extent.length, owner))
        return extent;
    if (is_mapped)
        os_unmap(extent.start, extent.length);
    return (struct extent){0};
}
