#include "liballoc/tuned/dissolve.h"

/* A slab with less than this part free stays one: it wastes little, and its frees are faster. */
enum {
    SPARSE_FRACTION = 8
};

/* Bounds the time spent on slabs that stay. Their ring turns, so each gets its turn. */
enum {
    MOST_KEPT_PER_CLASS = 32
};

_Static_assert(GRANULE_UNITS / (SMALL_UNITS_MAX + 1) <= 64, "a bit for each block");

static uint64_t free_block_bits(const struct granule *slab)
{
    uint64_t bits = ~(uint64_t)0 << slab_carved_count(slab);
    for (const void *block = slab->free; !chain_is_end(block); block = chain_next(slab, block))
        bits |= (uint64_t)1 << distance(slab->start, block) / slab_stride(slab);
    return bits;
}

/* Other threads may free its live blocks meanwhile. If they still saw a slab, slab_return_run gets
 * the block; the release below lets the others see its header. */
static void dissolve(struct arena *arena, struct granule *slab)
{
    uint64_t is_free = free_block_bits(slab);
    struct block *first = block_of(slab->start);
    struct block *end = block_at(first, GRANULE_UNITS);
    struct block *unused = first; /* start of the free run, if any, before the next live block */
    struct block *runs[32 + 1];
    size_t run_count = 0;
    for (size_t i = 0; i <= slab_capacity(slab); i++) {
        bool is_end = i == slab_capacity(slab);
        if (!is_end && is_free >> i & 1)
            continue;
        struct block *live = is_end ? end : block_at(first, i * slab->size_class);
        if (unused < live) {
            block_lay_used(unused, block_units_between(unused, live), MAGIC_INTERNAL);
            runs[run_count++] = unused;
        }
        if (!is_end) {
            block_lay_used(live, slab->size_class, MAGIC_LIVE);
            unused = block_next(live);
        }
    }
    while (run_count)
        arena_release(arena, runs[--run_count]);
    slab_end(arena, slab);
}

static bool dissolve_partial(struct heap *heap)
{
    bool any = false;
    for (size_t size_class = SMALL_UNITS_MAX + 1; size_class < CLASS_COUNT; size_class++) {
        struct granule **ring = &heap->partial[size_class];
        const struct granule *first_kept = NULL;
        for (int kept = 0; *ring && *ring != first_kept && kept < MOST_KEPT_PER_CLASS;) {
            struct granule *slab = *ring;
            if (slab_free_count(slab) * SPARSE_FRACTION >= slab_capacity(slab)) {
                ring_remove(ring, slab);
                dissolve(heap->arena, slab);
                any = true;
            } else {
                first_kept = kept++ ? first_kept : slab;
                *ring = slab->next;
            }
        }
    }
    return any;
}

bool dissolve_sparse_slabs(struct heap *heap)
{
    slabs_collect_returned(heap);
    bool any = dissolve_partial(heap);
    struct heap *parked = heap->arena->parked;
    for (int i = 0; parked && i < PARKED_HEAPS_SEARCHED; i++, parked = parked->next_parked)
        any |= dissolve_partial(parked);
    return any;
}
