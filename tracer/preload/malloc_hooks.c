/* The C allocation functions. Each calls the same function of the program's own allocator, with
 * the same arguments, and leaves its result and errno as they are. */
#include "tracer/preload/hook.h"

#include <malloc.h>
#include <stdlib.h>

/* A product that overflows is recorded as a size that no call can serve. */
static inline size_t product(size_t count, size_t size)
{
    size_t bytes;
    return __builtin_mul_overflow(count, size, &bytes) ? SIZE_MAX : bytes;
}

EXPORT void *malloc(size_t size)
{
    struct lane *lane = hook_enter_allocation(CALLER);
    if (unlikely(!lane))
        return next.malloc(size);
    return hook_leave_allocation(lane, SPOOL_MALLOC, next.malloc(size), size, 0);
}

EXPORT void *calloc(size_t count, size_t size)
{
    struct lane *lane = hook_enter_allocation(CALLER);
    void *block = next.calloc(count, size);
    return lane ? hook_leave_allocation(lane, SPOOL_CALLOC, block, product(count, size), 0) : block;
}

EXPORT void free(void *block)
{
    if (unlikely(!block || is_early_block(block)))
        return;
    struct lane *lane = hook_enter_free(block);
    next.free(block);
    if (likely(lane))
        guard_drop();
}

/* C23 lets these be plain frees, and the program's allocator may lack them. */
EXPORT void free_sized(void *block, size_t size);
EXPORT void free_aligned_sized(void *block, size_t alignment, size_t size);

void free_sized(void *block, size_t size)
{
    (void)size;
    free(block);
}

void free_aligned_sized(void *block, size_t alignment, size_t size)
{
    (void)alignment, (void)size;
    free(block);
}

/* The old address may go to another thread before realloc returns, so it has its own record. */
__attribute__((always_inline)) static inline struct lane *
enter_realloc(const void *block, size_t size, uintptr_t caller)
{
    struct lane *lane = hook_enter_allocation(caller);
    if (lane && block && unlikely(residency_may_be_watched(block)))
        residency_report(lane, block, size);
    if (lane && block)
        lane_add_call(lane, SPOOL_RELEASE, block, 0, 0);
    return lane;
}

EXPORT void *realloc(void *block, size_t size)
{
    if (unlikely(is_early_block(block)))
        return early_block_move(block, size);
    struct lane *lane = enter_realloc(block, size, CALLER);
    void *moved = next.realloc(block, size);
    return lane ? hook_leave_allocation(lane, SPOOL_REALLOC, moved, size, 0) : moved;
}

EXPORT void *reallocarray(void *block, size_t count, size_t size)
{
    size_t bytes = product(count, size);
    if (unlikely(is_early_block(block)))
        return early_block_move(block, bytes);
    struct lane *lane = enter_realloc(block, bytes, CALLER);
    void *moved = next.reallocarray(block, count, size);
    return lane ? hook_leave_allocation(lane, SPOOL_REALLOC, moved, bytes, 0) : moved;
}

static void *finish_aligned(struct lane *lane, void *block, size_t size, size_t alignment)
{
    return lane ? hook_leave_allocation(lane, SPOOL_ALIGNED, block, size, alignment) : block;
}

EXPORT void *memalign(size_t alignment, size_t size)
{
    struct lane *lane = hook_enter_allocation(CALLER);
    return finish_aligned(lane, next.memalign(alignment, size), size, alignment);
}

EXPORT void *aligned_alloc(size_t alignment, size_t size)
{
    struct lane *lane = hook_enter_allocation(CALLER);
    return finish_aligned(lane, next.aligned_alloc(alignment, size), size, alignment);
}

EXPORT int posix_memalign(void **block, size_t alignment, size_t size)
{
    struct lane *lane = hook_enter_allocation(CALLER);
    int failure = next.posix_memalign(block, alignment, size);
    finish_aligned(lane, failure ? NULL : *block, size, alignment);
    return failure;
}

EXPORT void *valloc(size_t size)
{
    struct lane *lane = hook_enter_allocation(CALLER);
    return finish_aligned(lane, next.valloc(size), size, page_bytes());
}

/* The size is recorded as it was asked for, though the allocator rounds it up to pages. */
EXPORT void *pvalloc(size_t size)
{
    struct lane *lane = hook_enter_allocation(CALLER);
    return finish_aligned(lane, next.pvalloc(size), size, page_bytes());
}
