/* Statistics and the heap dump. Both walk the blocks, so that no fast path has to count. */
#include "liballoc/base/message.h"
#include "liballoc/tuned/large.h"
#include "liballoc/tuned/outbox.h"
#include "liballoc/tuned/purge.h"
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
        size_t free_count = slab_free_count(slab);
        add_free(stats, free_count, slab_stride(slab));
        stats->in_use += (slab_capacity(slab) - free_count) * slab_stride(slab);
    } else if (block_magic(block) == MAGIC_LIVE) {
        stats->in_use += block_bytes(block);
    } else if (block->state <= BLOCK_FREE && block_magic(block) == MAGIC_FREED) {
        add_free(stats, 1, block_bytes(block));
    }
}

void tuned_add_arena_stats(unsigned number, struct la_stats *stats)
{
    if (thread_heap->arena)
        outbox_flush(thread_heap);
    struct arena *arena = &arenas[number];
    lock_acquire(&arena->lock);
    for (struct walk walk = walk_from(arena->spans); walk.block; walk = walk_on(walk))
        add_block(stats, walk.block);
    stats->mapped += arena->bytes;
    lock_release(&arena->lock);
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
        if (arenas[mapping->arena].node == node) {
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
    if (block->state != BLOCK_USED || block_magic(block) == MAGIC_LIVE)
        return states[block->state];
    return block_magic(block) == MAGIC_FREED ? "cached" : "internal";
}

static bool dump_block(int descriptor, const struct block *block)
{
    const struct granule *slab = slab_in(block);
    if (!slab)
        return write_line(descriptor, "%p %zu %s", block_payload(block), block_usable_size(block),
                          describe(block));
    return write_line(descriptor, "%p %zu slab size=%zu used=%zu/%u", block_payload(block),
                      block_usable_size(block), slab_stride(slab),
                      slab_capacity(slab) - slab_free_count(slab), slab_capacity(slab));
}

static bool dump_arena(int descriptor, struct arena *arena)
{
    lock_acquire(&arena->lock);
    bool written = write_line(descriptor, "arena %u", arena_number(arena));
    for (struct walk walk = walk_from(arena->spans); walk.block && written; walk = walk_on(walk))
        written = dump_block(descriptor, walk.block);
    lock_release(&arena->lock);
    return written;
}

bool tuned_dump(int descriptor)
{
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
