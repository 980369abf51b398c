/* Checks the invariants that the other files state. A damaged heap must not crash the check, so
 * every pointer is looked up before it is followed. Other threads may go on allocating; what only
 * they may touch, their free lists and caches, is left out. */
#include "liballoc/base/message.h"
#include "liballoc/tuned/cache.h"
#include "liballoc/tuned/large.h"
#include "liballoc/tuned/tuned.h"
#include "liballoc/tuned/walk.h"

struct tally {
    size_t listed_free, listed_holes;
    size_t purgeable_units;
    size_t bytes;
};

static bool fault(const void *address, const char *problem)
{
    report("heap is damaged at %p: %s", address, problem);
    return false;
}

static bool has_kind(const void *address, enum granule_kind kind)
{
    return leaf_of(address) && granule_kind(granule_of(address)) == kind;
}

static bool is_readable_header(const struct block *block)
{
    return (uintptr_t)block % BLOCK_UNIT == BLOCK_HEADER &&
           (has_kind(block, GRANULE_MEDIUM) || has_kind(block, GRANULE_SLAB));
}

/* The length of a list of the slab's blocks, or SIZE_MAX if it strays or loops. */
static size_t checked_length(const struct granule *slab, const void *block)
{
    size_t size = slab_stride(slab);
    size_t count = 0;
    for (; !chain_is_end(block); block = chain_next(slab, block)) {
        size_t offset = distance(slab->start, block);
        if (offset % size || offset / size >= slab_capacity(slab) ||
            ++count > slab_capacity(slab) || !chain_step_is_sound(chain_step(slab, block)))
            return SIZE_MAX;
    }
    return count;
}

static bool check_slab(const struct arena *arena, const struct block *block,
                       const struct granule *slab)
{
    const struct heap *owner = slab_owner(slab);
    if (slab->start != block_payload(block) || block->units != GRANULE_UNITS || !owner ||
        owner->arena != arena || slab->size_class == 0 || slab->size_class >= CLASS_COUNT)
        return fault(block_payload(block), "a slab does not match its descriptor");
    if (checked_length(slab, slab->start + slab->returned_first_offset) != slab->returned_count)
        return fault(slab->start, "a freed small block is overwritten");
    if (owner != thread_heap && !owner->is_parked)
        return true;
    size_t length = checked_length(slab, slab->free);
    size_t carved = slab_carved_count(slab);
    if (length > carved ||
        (slab->state != SLAB_CURRENT && carved - length != slab_blocks_out(slab)))
        return fault(slab->start, "a freed small block is overwritten, or was freed twice");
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
        tally->purgeable_units += block->units >= PURGEABLE_UNITS ? block->units : 0;
    }
    const struct granule *slab = slab_in(block);
    return !slab || check_slab(arena, block, slab);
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
    if (tally.bytes != arena->bytes || tally.purgeable_units != arena->purgeable_units)
        return fault(arena->spans, "the arena's totals do not match its blocks");
    return check_bins(&arena->free, BLOCK_FREE, tally.listed_free) &&
           check_bins(&arena->holes, BLOCK_HOLE, tally.listed_holes);
}

static bool check_cache(const struct heap *heap)
{
    size_t bytes = 0;
    for (size_t units = 0; units <= CACHED_UNITS_MAX; units++) {
        for (const void *link = heap->cache[units]; link; link = cache_next(link)) {
            const struct block *block = block_of(link);
            bytes += units * BLOCK_UNIT;
            if (!is_readable_header(block) || block->units != units ||
                block_magic(block) != MAGIC_FREED || bytes > cache_bytes(heap))
                return fault(link, "a freed block is overwritten");
        }
    }
    return bytes == cache_bytes(heap) || fault(heap, "a freed block is overwritten");
}

static bool check_large_blocks(void)
{
    size_t bytes = 0;
    const struct granule *mapping = large_blocks.ring;
    for (size_t i = 0; i < large_blocks.count; i++, mapping = mapping->next) {
        if (!has_kind(mapping->start, GRANULE_MAPPING) || granule_of(mapping->start) != mapping)
            return fault(mapping->start, "a large block does not match its descriptor");
        bytes += mapping->length;
    }
    return (mapping == large_blocks.ring && bytes == large_blocks.bytes) ||
           fault(mapping, "the large blocks' totals do not match");
}

bool tuned_validate(void)
{
    bool is_sound = check_cache(thread_heap);
    for (struct arena *arena = arenas; arena < arenas + arena_count() && is_sound; arena++) {
        lock_acquire(&arena->lock);
        is_sound = check_arena(arena);
        lock_release(&arena->lock);
    }
    lock_acquire(&large_blocks.lock);
    is_sound = is_sound && check_large_blocks();
    lock_release(&large_blocks.lock);
    return is_sound;
}
