/* Pools in the debug build: each object is a block of its own, and so gets every check. The pool
 * is a hash set of them, with linear probing. */
#include "liballoc/base/lock.h"
#include "liballoc/debug/backend.h"
#include "liballoc/pool/shape.h"

enum {
    FIRST_SLOTS = 16
};

struct la_pool {
    struct lock lock;
    struct pool_shape shape;
    void **slots;
    size_t capacity; /* a power of two, more than twice `count`; or 0 */
    size_t count;
};

struct la_pool *la_pool_create(size_t object_size, size_t alignment)
{
    struct la_pool empty = {0};
    if (!pool_shape_for(object_size, alignment, &empty.shape))
        return NULL;
    struct la_pool *pool = backend_malloc(sizeof *pool);
    if (pool)
        *pool = empty;
    return pool;
}

static void **slot_for(const struct la_pool *pool, const void *object)
{
    size_t at = (uintptr_t)object * 0x9e3779b97f4a7c15 >> 32;
    while (pool->slots[at % pool->capacity] && pool->slots[at % pool->capacity] != object)
        at++;
    return &pool->slots[at % pool->capacity];
}

static bool make_room(struct la_pool *pool)
{
    if (2 * (pool->count + 1) < pool->capacity)
        return true;
    void **old = pool->slots;
    size_t old_capacity = pool->capacity;
    size_t capacity = MAX(2 * old_capacity, FIRST_SLOTS);
    void **slots = la_calloc(capacity, sizeof *slots);
    if (!slots)
        return false;
    pool->slots = slots;
    pool->capacity = capacity;
    for (size_t i = 0; i < old_capacity; i++) {
        if (old[i])
            *slot_for(pool, old[i]) = old[i];
    }
    la_free(old);
    return true;
}

static bool forget(struct la_pool *pool, const void *object)
{
    void **slot = pool->count ? slot_for(pool, object) : NULL;
    if (!slot || !*slot)
        return false;
    *slot = NULL;
    pool->count--;
    /* Those after it may have been pushed past this slot. */
    for (size_t at = (size_t)(slot - pool->slots) + 1; pool->slots[at % pool->capacity]; at++) {
        void *later = pool->slots[at % pool->capacity];
        pool->slots[at % pool->capacity] = NULL;
        *slot_for(pool, later) = later;
    }
    return true;
}

void *la_pool_alloc(struct la_pool *pool)
{
    lock_acquire(&pool->lock);
    void *object =
        make_room(pool) ? backend_malloc_aligned(pool->shape.alignment, pool->shape.size) : NULL;
    if (object) {
        *slot_for(pool, object) = object;
        pool->count++;
    }
    lock_release(&pool->lock);
    return object;
}

void la_pool_free(struct la_pool *pool, void *object)
{
    if (!object)
        return;
    lock_acquire(&pool->lock);
    bool was_held = forget(pool, object);
    lock_release(&pool->lock);
    if (was_held)
        backend_free(object);
    else
        debug_refuse_for_pool(object, CALLER);
}

void la_pool_destroy(struct la_pool *pool)
{
    if (!pool)
        return;
    for (size_t i = 0; i < pool->capacity; i++)
        backend_free(pool->slots[i]);
    backend_free(pool->slots);
    backend_free(pool);
}
