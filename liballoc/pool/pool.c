/* Pools: objects of one size, cut from chunks of the build's own heap. Freed objects are linked
 * through their first word, and a chunk is cut only as it is needed, so every call is O(1). */
#include "liballoc/base/lock.h"
#include "liballoc/base/message.h"
#include "liballoc/pool/shape.h"

/* Chunks double, so that a small pool stays small and a large one seldom calls the heap. */
#define FIRST_CHUNK (1 * KIB)
#define LARGEST_CHUNK (256 * KIB)

/* Lies after a chunk's objects, where it does not disturb their alignment. */
struct chunk {
    struct chunk *older;
    char *start;
};

struct la_pool {
    struct lock lock;
    struct pool_shape shape;
    void **freed;
    char *uncut; /* up to `chunks` */
    struct chunk *chunks;
};

struct la_pool *la_pool_create(size_t object_size, size_t alignment)
{
    struct pool_shape shape;
    struct la_pool *pool =
        pool_shape_for(object_size, alignment, &shape) ? la_calloc(1, sizeof *pool) : NULL;
    if (pool)
        pool->shape = shape;
    return pool;
}

static bool add_chunk(struct la_pool *pool)
{
    size_t wanted = pool->chunks ? 2 * distance(pool->chunks->start, pool->chunks) : FIRST_CHUNK;
    size_t bytes = MAX(MIN(wanted, LARGEST_CHUNK) / pool->shape.stride, 1) * pool->shape.stride;
    char *start = la_aligned_alloc(pool->shape.alignment, bytes + sizeof(struct chunk));
    if (!start)
        return false;
    struct chunk *chunk = (struct chunk *)(start + bytes);
    *chunk = (struct chunk){pool->chunks, start};
    pool->chunks = chunk;
    pool->uncut = start;
    return true;
}

void *la_pool_alloc(struct la_pool *pool)
{
    lock_acquire(&pool->lock);
    void *object = pool->freed;
    if (object) {
        pool->freed = *pool->freed;
    } else if (pool->uncut != (char *)pool->chunks || add_chunk(pool)) {
        object = pool->uncut;
        pool->uncut += pool->shape.stride;
    }
    lock_release(&pool->lock);
    return object;
}

void la_pool_free(struct la_pool *pool, void *object)
{
    if (!object)
        return;
    lock_acquire(&pool->lock);
    bool is_repeated = object == pool->freed;
    if (likely(!is_repeated)) {
        *(void **)object = pool->freed;
        pool->freed = object;
    }
    lock_release(&pool->lock);
    if (unlikely(is_repeated))
        abort_on_misuse(object, "double free");
}

void la_pool_destroy(struct la_pool *pool)
{
    if (!pool)
        return;
    for (struct chunk *chunk; (chunk = pool->chunks);) {
        pool->chunks = chunk->older;
        la_free(chunk->start);
    }
    la_free(pool);
}
