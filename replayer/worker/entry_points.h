/* The allocator under test. Every entry point is proved to lie in the library that was asked for;
 * one that it lacks is made from its malloc and free, so no block of glibc's ever reaches it.
 * Calls go through pointers, which no compiler can elide or merge. */
#pragma once

#include "replayer/worker/worker.h"

struct entry_points {
    void *(*malloc)(size_t size);
    void (*free)(void *block);
    /* Each is NULL if the library lacks it. */
    void *(*calloc)(size_t count, size_t size);
    void *(*realloc)(void *block, size_t size);
    int (*posix_memalign)(void **block, size_t alignment, size_t size);
    void *(*aligned_alloc)(size_t alignment, size_t size); /* or memalign */
    size_t (*usable_size)(void *block);
};

extern struct entry_points allocator;

/* Fails if the library is not loaded, or malloc or free is not its own. */
void entry_points_resolve(void);

/* Fills in the job's probe_outcome. */
void entry_points_describe(void);

static inline bool allocator_can_align(void)
{
    return allocator.posix_memalign || allocator.aligned_alloc;
}

void *emulate_calloc(size_t size);
void *emulate_realloc(void *block, size_t old_size, size_t size);
void *allocate_aligned(size_t alignment, size_t size);
_Noreturn void fail_out_of_memory(uint64_t size) __attribute__((cold));

static inline void *allocate_zeroed(size_t size)
{
    return allocator.calloc ? allocator.calloc(1, size) : emulate_calloc(size);
}

static inline void *reallocate(void *block, size_t old_size, size_t size)
{
    if (__builtin_expect(allocator.realloc != NULL, 1))
        return allocator.realloc(block, size);
    return emulate_realloc(block, old_size, size);
}

static inline void *call_allocator(const struct call *call, void *old_block)
{
    switch (call->action) {
    case ACTION_MALLOC:
        return allocator.malloc(call->size);
    case ACTION_CALLOC:
        return allocate_zeroed(call->size);
    case ACTION_ALIGNED:
        return allocate_aligned((size_t)1 << call->alignment_log2, call->size);
    case ACTION_REALLOC_NULL:
        return reallocate(NULL, 0, call->size);
    case ACTION_REALLOC:
        return reallocate(old_block, call->old_size, call->size);
    case ACTION_REALLOC_ZERO:
        /* The recorded call released the block. Some allocators answer with an empty one. */
        old_block = reallocate(old_block, call->old_size, 0);
        if (old_block)
            allocator.free(old_block);
        return NULL;
    case ACTION_FREE:
        allocator.free(old_block);
        return NULL;
    }
    return NULL;
}

/* Returns the new block, which is NULL only for a size of 0. */
static inline void *make_call(const struct call *call, void *old_block)
{
    void *block = call_allocator(call, old_block);
    if (!block && call->size)
        fail_out_of_memory(call->size);
    return block;
}
