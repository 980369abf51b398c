/* Checks the invariants that the other files state. A damaged heap must not crash the check, so
 * every pointer is looked up before it is followed. Other threads may go on allocating; their
 * caches are left out. */
#include "liballoc/base/message.h"
#include "liballoc/tuned/large.h"
#include "liballoc/tuned/tuned.h"
#include "liballoc/tuned/walk.h"

struct tally {
    size_t listed_free, listed_holes;
    size_t idle, free_units, bytes;
};

static bool fault(const void *address, const char *problem)
{
    report("heap is damaged at %p: %s", address, problem);
    return false;
}

static bool is_readable_header(const struct block *block)
{
    unsigned kind = entry_kind(entry_of(block));
    return (uintptr_t)block % BLOCK_UNIT == BLOCK_HEADER && kind != PAGE_FOREIGN &&
           kind != PAGE_MAPPING;
}

static bool check_slab(const struct block *block, const struct granule *slab, struct tally *tally)
{
    if (slab->start + BLOCK_HEADER != (const char *)block || block->units != GRANULE_UNITS ||
        !kind_is_slab_class(slab->size_class))
        return fault(block_payload(block), "a slab does not match its descriptor");
    tally->idle += slab_idle_bytes(slab);
    for (const char *small = slab->start + slab_shape_of(slab->size_class).first;
         small < slab->start + GRANULE; small += slab_stride(slab)) {
        bool is_vacant = slab->vacant_pages >> distance(slab->start, small) / MAP_PAGE & 1;
        if (entry_kind(entry_of(small)) != (is_vacant ? PAGE_VACANT : slab->size_class) ||
            (is_vacant && slab_is_out(slab, small)))
            return fault(small, "a slab does not match its pages");
        if (!is_vacant && !slab_is_out(slab, small) && !mark_is_intact(small))
            return fault(small, "a freed small block is overwritten");
    }
    return true;
}

static bool check_block(const struct arena *arena, const struct block *block, struct tally *tally)
{
    tally->bytes += block->state >= BLOCK_HOLE ? HOLE_TAGS : block_bytes(block);
    tally->listed_holes += block->state == BLOCK_HOLE && (const void *)block != arena->top;
    if (block_ends_span(block))
        return true;
    const struct block *next = block_next(block);
    const char *problem =
        is_readable_header(next) ? block_fault(block, next) : "a block's header is overwritten";
    if (problem)
        return fault(block_payload(block), problem);
    if (block->state == BLOCK_FREE) {
        tally->listed_free += block->units >= BLOCK_LEAST_UNITS;
        tally->free_units += block->units;
        if (block->units >= IDLE_FROM_UNITS)
            tally->idle += ((const struct roomy_block *)block)->idle;
    }
    const struct granule *slab = slab_in(block);
    return !slab || check_slab(block, slab, tally);
}

static bool check_bins(const struct bins *bins, enum block_state state, size_t expected)
{
    size_t count = 0;
    for (size_t bin = 0; bin < BIN_COUNT; bin++) {
        if (!bins->first[bin] != !(bins->filled[bin / 64] >> bin % 64 & 1) ||
            !bins->filled[bin / 64] != !(bins->filled_words >> bin / 64 & 1))
            return fault(bins, "the bitmap does not match the lists");
        for (struct listed_block *const *link = &bins->first[bin]; *link; link = &(*link)->next) {
            const struct block *block = &(*link)->header;
            if (!is_readable_header(block) || (*link)->link != link || block->state != state ||
                bin_for_block(block, block->units) != bin || ++count > expected)
                return fault(link, "a freed block is overwritten");
        }
    }
    return count == expected || fault(bins, "a free block is on no list");
}

static bool check_arena(const struct arena *arena)
{
    struct tally tally = {0};
    for (struct walk walk = walk_from(arena->spans); walk.block; walk = walk_on(walk)) {
        if (!check_block(arena, walk.block, &tally))
            return false;
    }
    if (tally.bytes != arena->bytes || tally.idle != arena->idle ||
        tally.free_units != arena->free_units)
        return fault(arena->spans, "the arena's totals do not match its blocks");
    return check_bins(&arena->free, BLOCK_FREE, tally.listed_free) &&
           check_bins(&arena->holes, BLOCK_HOLE, tally.listed_holes);
}

static bool check_cache(struct cache *cache)
{
    const void *damaged = NULL;
    lock_acquire(&cache->lock);
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++) {
        void *const *bottom = cache_bottom(cache, size_class);
        for (size_t i = 0; i < cache_height(cache, size_class); i++) {
            if (entry_kind(entry_of(bottom[i])) == PAGE_FOREIGN || !mark_is_intact(bottom[i]))
                damaged = bottom[i];
        }
    }
    lock_release(&cache->lock);
    return !damaged || fault(damaged, "a freed block is overwritten");
}

static bool check_large_blocks(void)
{
    size_t bytes = 0;
    const struct granule *mapping = large_blocks.ring;
    for (size_t i = 0; i < large_blocks.count; i++, mapping = mapping->next) {
        if (entry_kind(entry_of(mapping->start)) != PAGE_MAPPING ||
            granule_of(mapping->start) != mapping)
            return fault(mapping->start, "a large block does not match its descriptor");
        bytes += mapping->length;
    }
    return (mapping == large_blocks.ring && bytes == large_blocks.bytes) ||
           fault(mapping, "the large blocks' totals do not match");
}

bool tuned_validate(void)
{
    bool is_sound = !thread_heap->is_attached || check_cache(&thread_heap->cache);
    for (struct arena *arena = arenas; arena < arenas + arena_count() && is_sound; arena++) {
        arena_lock_pages(arena);
        is_sound = check_arena(arena);
        arena_unlock_pages(arena);
    }
    lock_acquire(&large_blocks.lock);
    is_sound = is_sound && check_large_blocks();
    lock_release(&large_blocks.lock);
    return is_sound;
}
