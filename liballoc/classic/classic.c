/* Sends each call to the size classes, an arena or a mapping, as the design says. */
#include "liballoc/base/message.h"
#include "liballoc/classic/arena.h"
#include "liballoc/classic/backend.h"
#include "liballoc/classic/classes.h"
#include "liballoc/classic/mapping.h"
#include "liballoc/classic/owner.h"
#include "liballoc/classic/source.h"

#include <errno.h>
#include <string.h>

/* More than any address space, and small enough that sums cannot overflow. */
#define IMPOSSIBLE_SIZE ((size_t)1 << 56)

static void visit_locks(void (*visit)(struct lock *))
{
    for (size_t i = 0; i < design.arenas; i++)
        visit(&arenas[i].lock);
    for (size_t i = 0; i < CLASSIC_CLASS_COUNT; i++)
        visit(&size_classes[i].lock);
    visit(&mappings.lock);
    visit(&source_lock);
}

void backend_start(void)
{
    design_load();
    arenas_start();
    if (design.cache == CACHE_THREAD)
        classes_start();
    locks_guard_fork(visit_locks);
}

static void empty_caches(void)
{
    classes_drop_thread_cache();
    for (size_t i = 0; i < design.arenas; i++)
        arena_empty_quick_lists(&arenas[i]);
}

/* The kernel has refused, but some arena may have room. */
COLD static void *allocate_anywhere(size_t size, size_t alignment)
{
    void *block = NULL;
    empty_caches();
    for (size_t i = 0; i < design.arenas && !block && (size | alignment) < IMPOSSIBLE_SIZE; i++)
        block = arena_allocate(&arenas[i], size, alignment);
    if (!block)
        errno = ENOMEM;
    return block;
}

ALWAYS_INLINE void *allocate(size_t size, size_t alignment)
{
    design_load();
    size_t span = MAX(size, alignment);
    void *block = NULL;
    if (span >= design.mmap_threshold)
        block = span < IMPOSSIBLE_SIZE ? mapping_allocate(size, alignment) : NULL;
    else if (design.cache == CACHE_THREAD && span <= LARGEST_CLASS)
        block = classes_allocate(class_for(span));
    else
        block = arena_allocate(arena_of_this_thread(), size, alignment);
    return likely(block) ? block : allocate_anywhere(size, alignment);
}

void *backend_malloc(size_t size)
{
    return allocate(size, MALLOC_ALIGNMENT);
}

void *backend_malloc_aligned(size_t alignment, size_t size)
{
    return allocate(size, MAX(alignment, MALLOC_ALIGNMENT));
}

void *backend_malloc_zeroed(size_t size)
{
    void *block = backend_malloc(size);
    return block && owner_of(block) != OWNER_MAPPING ? memset(block, 0, size) : block;
}

/* Aborts unless the program can be holding this block. */
ALWAYS_INLINE unsigned checked_owner(const void *block)
{
    unsigned owner = owner_of(block);
    if (unlikely(owner == OWNER_NOBODY))
        abort_on_misuse(block, "invalid pointer, or double free");
    bool has_header = owner < OWNER_FIRST_CLASS;
    size_t alignment = has_header ? MALLOC_ALIGNMENT : class_size(owner - OWNER_FIRST_CLASS);
    if (unlikely(block != align_down(block, alignment)))
        abort_on_misuse(block, "invalid pointer");
    if (has_header)
        check_magic(block_of(block));
    else if (unlikely(is_spare(block)))
        abort_on_misuse(block, "double free");
    return owner;
}

void backend_free(void *block)
{
    if (!block)
        return;
    unsigned owner = checked_owner(block);
    if (owner >= OWNER_FIRST_CLASS)
        classes_free(owner - OWNER_FIRST_CLASS, block);
    else if (owner >= OWNER_FIRST_ARENA)
        arena_free(&arenas[owner - OWNER_FIRST_ARENA], block);
    else
        mapping_free(mapping_of(block));
}

size_t backend_usable_size(const void *block)
{
    unsigned owner = checked_owner(block);
    if (owner >= OWNER_FIRST_CLASS)
        return class_size(owner - OWNER_FIRST_CLASS);
    return owner == OWNER_MAPPING ? mapping_usable_size(mapping_of(block))
                                  : block_usable_size(block_of(block));
}

/* NULL if the block has to be copied, as one that crosses the threshold has. */
static void *resize_without_copy(void *block, size_t size)
{
    unsigned owner = checked_owner(block);
    if (size >= IMPOSSIBLE_SIZE || (size >= design.mmap_threshold) != (owner == OWNER_MAPPING))
        return NULL;
    if (owner == OWNER_MAPPING)
        return mapping_resize(mapping_of(block), size);
    if (owner >= OWNER_FIRST_CLASS)
        return class_for(MAX(size, LEAST_CLASS)) == owner - OWNER_FIRST_CLASS ? block : NULL;
    return arena_resize_in_place(&arenas[owner - OWNER_FIRST_ARENA], block, size) ? block : NULL;
}

void *backend_realloc(void *block, size_t size)
{
    void *resized = resize_without_copy(block, size);
    if (resized)
        return resized;
    size_t usable = backend_usable_size(block);
    resized = backend_malloc(size);
    if (!resized)
        return size <= usable ? block : NULL;
    memcpy(resized, block, MIN(size, usable));
    backend_free(block);
    return resized;
}

size_t backend_flush(void)
{
    design_load();
    empty_caches();
    size_t discarded = 0;
    for (size_t i = 0; i < design.arenas; i++)
        discarded += arena_discard_free_pages(&arenas[i]);
    return discarded;
}

/* A design stays as it was chosen, or it would be measured under the wrong name. */
/* The classic designs map little more than they use. */
void backend_before_locking(void)
{
}

void backend_after_locking(bool future_is_locked)
{
    (void)future_is_locked;
}

bool backend_mallopt(int parameter, int value)
{
    (void)parameter;
    (void)value;
    return false;
}

bool backend_wants_exit_stats(void)
{
    return design_wants_stats;
}
