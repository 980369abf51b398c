/* Statistics and the heap dump. Both walk the blocks, so that no fast path has to count. */
#include "liballoc/base/message.h"
#include "liballoc/tuned/large.h"
#include "liballoc/tuned/spare.h"
#include "liballoc/tuned/tuned.h"
#include "liballoc/tuned/walk.h"

unsigned tuned_arena_count(void)
{
    return MAX(arena_count(), 1);
}

static void add_free(struct la_stats *stats, size_t count, size_t bytes_each)
{
    stats->free += count * bytes_each;
    if (count)
        stats->largest_free = MAX(stats->largest_free, bytes_each);
}

static void add_block(struct la_stats *stats, const struct block *block)
{
    const struct granule *slab = slab_in(block);
    if (slab) {
        size_t out_count = slab_out_count(slab);
        add_free(stats, slab_capacity(slab) - out_count, slab_stride(slab));
        stats->in_use += out_count * slab_stride(slab);
    } else if (magic_is_held(block_magic(block))) {
        stats->in_use += block_bytes(block);
    } else if (block->state == BLOCK_FREE) {
        add_free(stats, 1, block_bytes(block));
    }
}

/* To its arena a cached block is in use. */
static void flush_own_cache(void)
{
    if (thread_heap->is_attached)
        cache_flush(&thread_heap->cache, 0);
    sweep_after_slow_call(NULL);
}

void tuned_add_arena_stats(unsigned number, struct la_stats *stats)
{
    flush_own_cache();
    struct arena *arena = &arenas[number];
    arena_lock_pages(arena);
    for (struct walk walk = walk_from(arena->spans); walk.block; walk = walk_on(walk))
        add_block(stats, walk.block);
    stats->mapped += arena->bytes;
    arena_unlock_pages(arena);
}

unsigned tuned_node_count(void)
{
    unsigned count = 1;
    for (unsigned number = 0; number < arena_count(); number++)
        count = MAX(count, arenas[number].node + 1);
    return count;
}

static void add_large_blocks_of(unsigned node, struct la_stats *stats)
{
    size_t bytes = 0;
    lock_acquire(&large_blocks.lock);
    const struct granule *mapping = large_blocks.ring;
    for (size_t i = 0; i < large_blocks.count; i++, mapping = mapping->next) {
        if (arenas[entry_arena(entry_of(mapping->start))].node == node) {
            stats->large_blocks++;
            bytes += mapping->length;
        }
    }
    lock_release(&large_blocks.lock);
    struct spare_census spare = spare_census(node);
    stats->large_bytes += bytes;
    stats->in_use += bytes;
    stats->free += spare.bytes;
    stats->mapped += bytes + spare.bytes;
    stats->largest_free = MAX(stats->largest_free, spare.longest);
}

void tuned_add_large_stats(struct la_stats *stats)
{
    for (unsigned node = 0; node < tuned_node_count(); node++)
        add_large_blocks_of(node, stats);
}

void tuned_add_node_stats(unsigned node, struct la_stats *stats)
{
    for (unsigned number = 0; number < arena_count(); number++) {
        if (arenas[number].node == node)
            tuned_add_arena_stats(number, stats);
    }
    add_large_blocks_of(node, stats);
}

static const char *describe(const struct block *block)
{
    static const char *const states[] = {"used", "free", "hole", "gap"};
    return block_magic(block) == MAGIC_INTERNAL ? "internal" : states[block->state];
}

static bool dump_block(int descriptor, const struct block *block)
{
    const struct granule *slab = slab_in(block);
    if (!slab)
        return write_line(descriptor, "%p %zu %s", block_payload(block), block_usable_size(block),
                          describe(block));
    return write_line(descriptor, "%p %zu slab size=%zu used=%zu/%zu", block_payload(block),
                      block_usable_size(block), slab_stride(slab), slab_out_count(slab),
                      slab_capacity(slab));
}

static bool dump_arena(int descriptor, struct arena *arena)
{
    arena_lock_pages(arena);
    bool written = write_line(descriptor, "arena %u", arena_number(arena));
    for (struct walk walk = walk_from(arena->spans); walk.block && written; walk = walk_on(walk))
        written = dump_block(descriptor, walk.block);
    arena_unlock_pages(arena);
    return written;
}

bool tuned_dump(int descriptor)
{
    flush_own_cache();
    for (unsigned number = 0; number < tuned_arena_count(); number++) {
        if (!dump_arena(descriptor, &arenas[number]))
            return false;
    }
    lock_acquire(&large_blocks.lock);
    bool written = write_line(descriptor, "large blocks");
    const struct granule *mapping = large_blocks.ring;
    for (size_t i = 0; i < large_blocks.count && written; i++, mapping = mapping->next)
        written = write_line(descriptor, "%p %zu used", (void *)mapping->start, mapping->length);
    lock_release(&large_blocks.lock);
    return written;
}
