#include "liballoc/tuned/outbox.h"

#include "liballoc/base/message.h"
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
    struct heap *heap = heap_of_this_thread();
    /* Attaching may just have made this thread the owner; returning the block is still right. */
    if (unlikely(!heap)) {
        deliver(&(struct run){slab, block, block, 1}, 1);
        return;
    }
    /* Before the block is added, so that the latest free is always here to be checked against. */
    uint8_t *hint = &heap->outbox.hints[(uintptr_t)slab / sizeof *slab % OUTBOX_HINTS];
    struct run *run = &heap->outbox.runs[*hint];
    bool has_run = *hint < heap->outbox.run_count && run->slab == slab;
    if (unlikely(has_run && run->first == block))
        abort_on_misuse(block, "double free");
    if (unlikely(heap->outbox.block_count == MOST_BLOCKS ||
                 (!has_run && heap->outbox.run_count == OUTBOX_RUNS) ||
                 --heap->frees_until_tick <= 0)) {
        outbox_flush(heap);
        heap_tick(heap);
        has_run = false;
    }

    heap->outbox.block_count++;
    if (has_run) {
        list_push(&run->first, block);
        run->count++;
    } else {
        *hint = (uint8_t)heap->outbox.run_count++;
        heap->outbox.runs[*hint] = (struct run){slab, block, block, 1};
    }
}
