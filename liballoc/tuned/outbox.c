#include "liballoc/tuned/outbox.h"

#include "liballoc/tuned/purge.h"
#include "liballoc/tuned/slab.h"

/* Bounds what a thread can hold back from the owners to half a MiB. */
enum {
    MOST_BLOCKS = 512
};

static void deliver(const struct run *runs, size_t count)
{
    for (const struct run *run = runs; run < runs + count;) {
        unsigned number = run->slab->arena;
        struct arena *arena = &arenas[number];
        arena_lock(arena);
        do
            slab_return_run(arena, run++);
        while (run < runs + count && run->slab->arena == number);
        arena_unlock(arena);
    }
}

void outbox_flush(struct heap *heap)
{
    deliver(heap->outbox.runs, heap->outbox.run_count);
    heap->outbox.run_count = heap->outbox.block_count = 0;
}

void outbox_free(struct granule *slab, void *block)
{
    slab_check_held(slab, block);
    struct heap *heap = heap_of_this_thread();
    /* Attaching may just have made this thread the owner; returning the block is still right. */
    if (unlikely(!heap)) {
        chain_link(slab->key, block, chain_end(slab));
        deliver(&(struct run){slab, block, block, 1}, 1);
        return;
    }
    uint8_t *hint = &heap->outbox.hints[(uintptr_t)slab / sizeof *slab % OUTBOX_HINTS];
    struct run *run = &heap->outbox.runs[*hint];
    bool has_run = *hint < heap->outbox.run_count && run->slab == slab;
    if (unlikely(heap->outbox.block_count == MOST_BLOCKS ||
                 (!has_run && heap->outbox.run_count == OUTBOX_RUNS) ||
                 --heap->frees_until_tick <= 0)) {
        outbox_flush(heap);
        heap_tick(heap);
        has_run = false;
    }

    heap->outbox.block_count++;
    if (has_run) {
        chain_push(slab, &run->first, block);
        run->count++;
    } else {
        chain_link(slab->key, block, chain_end(slab));
        *hint = (uint8_t)heap->outbox.run_count++;
        heap->outbox.runs[*hint] = (struct run){slab, block, block, 1};
    }
}
